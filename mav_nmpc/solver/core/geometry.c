/* Distances to obstacles of every kind, wherever they are at the time. */

/* The leg of the path that holds the time. Times mostly come in turn, so it tries `last` first. */
INLINE int leg_at(const nmpc_obstacle *o, double time_s, int last)
{
    int low = 0, high = o->path_length - 1;
    if (o->path[4 * last] <= time_s) {
        low = last;
        if (last + 2 < high && time_s < o->path[4 * (last + 2)]) high = last + 2;
    }
    while (high - low > 1) {
        const int middle = (low + high) / 2;
        *(o->path[4 * middle] <= time_s ? &low : &high) = middle;
    }
    return low;
}

/* Returns the leg, for the next call. */
INLINE int center_at(const nmpc_obstacle *o, double time_s, int last_leg, double *center)
{
    if (!o->path_length) {
        EACH(i, 3) center[i] = o->center[i] + o->velocity[i] * (time_s - o->epoch_s);
        return 0;
    }
    const int leg = leg_at(o, time_s, last_leg);
    const double *from = o->path + 4 * leg, *to = from + 4 * (o->path_length > 1);
    double share = to[0] > from[0] ? (time_s - from[0]) / (to[0] - from[0]) : 0.0;
    share = lesser(greater(share, 0.0), 1.0);
    EACH(i, 3) center[i] = from[1 + i] + share * (to[1 + i] - from[1 + i]);
    return leg;
}

INLINE vec padding_at(const nmpc_obstacle *o, vec time_s)
{
    vec grown = o->padding_rate_m_s * vec_max(time_s - o->epoch_s, splat(0.0));
    return vec_min(o->padding_m + grown, splat(o->padding_limit_m));
}

/* A box round all that is within `range_m` of the padded obstacle between two times. */
INLINE void swept_box(const nmpc_obstacle *o, double from_s, double to_s, double range_m,
                      double *low, double *high)
{
    double first[3], last[3];
    const int leg = center_at(o, from_s, 0, first);
    center_at(o, to_s, leg, last);
    EACH(i, 3) {
        low[i] = lesser(first[i], last[i]);
        high[i] = greater(first[i], last[i]);
    }
    for (int n = leg; n < o->path_length && o->path[4 * n] < to_s; n++) {
        const double *knot = o->path + 4 * n;
        if (knot[0] > from_s)
            EACH(i, 3) {
                low[i] = lesser(low[i], knot[1 + i]);
                high[i] = greater(high[i], knot[1 + i]);
            }
    }
    range_m += LANE(padding_at(o, splat(to_s)), 0);
    EACH(i, 3) {
        low[i] -= o->world_half_extent[i] + range_m;
        high[i] += o->world_half_extent[i] + range_m;
    }
}

INLINE int boxes_meet(const double *low, const double *high, const double *other_low,
                      const double *other_high)
{
    int meet = 1;
    EACH(i, 3) meet &= (low[i] <= other_high[i]) & (other_low[i] <= high[i]);
    return meet;
}

/* `at` is x, y, z, t and `found` becomes distance and normal, for a multiple of BLOCK points. */
static void signed_distances(const nmpc_obstacle *o, batch_row *at, int count, batch_row *found)
{
    batch_row local[4] ALIGNED;
    if (o->path_length)
        for (int k = 0, leg = 0; k < count; k++) {
            double center[3];
            leg = center_at(o, at[3][k], leg, center);
            EACH(i, 3) local[i][k] = center[i];
        }
    const double *r = o->rotation;
    EACH_VEC(k, count) {
        vec offset[3], elapsed = AT(at[3] + k) - o->epoch_s;
        if (!o->path_length)
            EACH(i, 3) AT(local[i] + k) = o->center[i] + o->velocity[i] * elapsed;
        EACH(i, 3) offset[i] = AT(at[i] + k) - AT(local[i] + k);
        EACH(i, 3)
            AT(local[i] + k) = r[i] * offset[0] + r[3 + i] * offset[1] + r[6 + i] * offset[2];
        AT(local[3] + k) = AT(at[3] + k);
    }
    if (o->hull) hull_distances(o->hull, local, count, found);
    else run_tape(o->tape, local, o->half_extent, found, count);
    EACH_VEC(k, count) {
        vec n[3] = {AT(found[1] + k), AT(found[2] + k), AT(found[3] + k)};
        EACH(i, 3)
            AT(found[1 + i] + k) = r[3 * i] * n[0] + r[3 * i + 1] * n[1] + r[3 * i + 2] * n[2];
    }
}

/* Regions and clouds have no formula for their distance: their nearest point is searched for. */
INLINE int is_searched(const nmpc_obstacle *o)
{
    return o->kind == NMPC_REGION || o->kind == NMPC_CLOUD;
}

static double searched_distance(const nmpc_obstacle *o, const double *query, double time_s,
                                double cutoff_m, double *normal)
{
    return o->kind == NMPC_CLOUD ? cloud_distance(o->cloud, query, cutoff_m, normal)
                                 : region_distance(o->tape, query, time_s, cutoff_m, normal);
}

static void keep_nearer(const nmpc_obstacle *o, int index, batch_row *at, int count,
                        double padding_share, nmpc_nearest *nearest)
{
    batch_row found[4] ALIGNED;
    if (!is_searched(o)) signed_distances(o, at, (count + BLOCK - 1) / BLOCK * BLOCK, found);
    for (int k = 0; k < count; k++) {
        const double padding_m = padding_share * LANE(padding_at(o, splat(at[3][k])), 0);
        const double cutoff_m = nearest[k].distance + padding_m;
        double distance, normal[3];
        if (is_searched(o)) {
            const double query[3] = {at[0][k], at[1][k], at[2][k]};
            distance = searched_distance(o, query, at[3][k], greater(cutoff_m, 0.0), normal);
        } else {
            distance = found[0][k];
            EACH(i, 3) normal[i] = found[1 + i][k];
        }
        if (!(distance < cutoff_m)) continue;
        nearest[k].distance = distance - padding_m;
        nearest[k].obstacle = index;
        EACH(i, 3) nearest[k].normal[i] = normal[i];
    }
}

static void measure_batch(const nmpc_scene *scene, const double *offset, const double *positions,
                          int count, double cutoff_m, double padding_share, nmpc_nearest *nearest)
{
    batch_row at[4] ALIGNED;
    double low[4], high[4];
    EACH(i, 4) {
        low[i] = INFINITY;
        high[i] = -INFINITY;
        for (int k = 0; k < (count + BLOCK - 1) / BLOCK * BLOCK; k++) {
            at[i][k] = positions[4 * (k < count ? k : 0) + i] + (i < 3 ? offset[i] : 0.0);
            low[i] = lesser(low[i], at[i][k]);
            high[i] = greater(high[i], at[i][k]);
        }
    }
    for (int index = 0; index < scene->obstacle_count; index++) {
        const nmpc_obstacle *o = scene->obstacles + index;
        double its_low[3], its_high[3];
        if (o->kind == NMPC_PRODUCT) continue;
        swept_box(o, low[3], high[3], cutoff_m, its_low, its_high);
        if (boxes_meet(low, high, its_low, its_high))
            keep_nearer(o, index, at, count, padding_share, nearest);
    }
}

static void measure(const nmpc_scene *scene, const double *positions, int count, double cutoff_m,
                    double padding_share, nmpc_nearest *nearest)
{
    for (int k = 0; k < count; k++) nearest[k] = (nmpc_nearest){cutoff_m, {0.0, 0.0, 0.0}, -1.0};
    for (int first = 0; first < count; first += BATCH)
        for (int point = 0; point < scene->point_count; point++)
            measure_batch(scene, scene->points[point], positions + 4 * first,
                          count - first < BATCH ? count - first : BATCH, cutoff_m, padding_share,
                          nearest + first);
}
