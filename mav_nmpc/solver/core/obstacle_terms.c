/* What obstacles add to the cost of a plan. Only those near it are looked at. */

static const double NEAR_SLACK_M = 1.0;      /* a plan may move this far before a new collection */
static const double TANGENT_RANGE_M = 0.8;   /* beyond the clearance */
static const double TANGENT_MOVED_M = 0.003; /* a stage that moved less keeps its plane */
static const double NO_PLANE = 1e3;

INLINE double felt_range_m(const nmpc_problem *p)
{
    return p->clearance_m + p->buffer_m + MAX_MULTIPLIER_M;
}

/* The pair's multipliers. NULL if it has none, and needs none or there is no room. */
static double *multipliers_of(workspace *w, int id, int point, int create)
{
    multiplier_slot *slot = w->slots;
    while (slot < w->slots + w->slot_count && (slot->id != id || slot->point != point)) slot++;
    if (slot == w->slots + w->slot_count) {
        if (!create || w->slot_count == MULTIPLIER_SLOTS) return NULL;
        w->slot_count++;
        slot->id = id;
        slot->point = point;
        memset(slot->multiplier, 0, (size_t)w->problem.stride * sizeof(double));
    }
    slot->seen = 1;
    return slot->multiplier;
}

/* `found` is the distance and normal at `count` stages from `first` on. */
INLINE void add_clearance(workspace *w, iterate *it, const nmpc_obstacle *o, int point,
                          double deficit_m, int first, int count, batch_row *found, int update)
{
    const nmpc_problem *p = &w->problem;
    double *multiplier = multipliers_of(w, o->id, point, 0);
    EACH_VEC(n, count) {
        const int k = first + n;
        const vec excess = p->clearance_m + padding_at(o, p->time_s + AT(w->stage_time + k)) +
                           extra_clearance(w, k, deficit_m) - AT(found[0] + n);
        const vec slope[3] = {-AT(found[1] + n), -AT(found[2] + n), -AT(found[3] + n)};
        if (update && !multiplier && lane_max(excess) > 0.0)
            multiplier = multipliers_of(w, o->id, point, 1);
        add_constraint(w, it, POSITION, k, excess, slope, multiplier, update);
    }
}

INLINE double deficit_at_start(const nmpc_problem *p, const nmpc_obstacle *o, double distance)
{
    return greater(p->clearance_m + LANE(padding_at(o, splat(p->time_s)), 0) - distance, 0.0);
}

INLINE void gather(const workspace *w, const iterate *it, int point, int first, int count,
                   batch_row *at)
{
    const nmpc_problem *p = &w->problem;
    EACH_VEC(n, count) {
        EACH(i, 3)
            AT(at[i] + n) = AT(it->state + i * p->stride + first + n) + p->scene.points[point][i];
        AT(at[3] + n) = AT(w->stage_time + first + n) + p->time_s;
    }
}

/* The paper's penalty: weight / 2 times the square of the product of all h, where all are positive.
 */
static void add_product(workspace *w, iterate *it, const nmpc_obstacle *o, int point)
{
    const int stride = w->problem.stride, formulas = o->tape->outputs / 4;
    batch_row at[4] ALIGNED, h[4 * NMPC_MAX_FORMULAS] ALIGNED;
    vec cost = splat(0.0);
    for (int first = 0; first < stride; first += BATCH) {
        const int count = stride - first < BATCH ? stride - first : BATCH;
        gather(w, it, point, first, count, at);
        run_tape(o->tape, at, NULL, h, count);
        EACH_VEC(n, count) {
            mask inside = AT(w->is_planned + first + n) + AT(w->has_input + first + n) > 0.0;
            for (int j = 0; j < formulas; j++) inside &= AT(h[4 * j] + n) > 0.0;
            if (!any_lane(inside)) continue;
            vec product = splat(1.0), slope[3] = {splat(0.0), splat(0.0), splat(0.0)};
            for (int j = 0; j < formulas; j++) {
                const vec value = AT(h[4 * j] + n);
                EACH(i, 3) slope[i] = slope[i] * value + product * AT(h[4 * j + 1 + i] + n);
                product *= value;
            }
            EACH(i, 3) slope[i] = finite_or_zero(slope[i]);
            cost += add_square(w, it, POSITION, first + n, where(inside, splat(o->weight)),
                               where(inside, product), slope);
        }
    }
    it->cost += lane_sum(cost);
}

/* Whether an obstacle is near a block of stages at the time of those. */
INLINE int meets_in_time(const workspace *w, const nmpc_obstacle *o, int k)
{
    const nmpc_problem *p = &w->problem;
    const double *box = w->block_boxes + k, *times_s = w->stage_time + k;
    double low[3], high[3];
    swept_box(o, p->time_s + times_s[0], p->time_s + times_s[BLOCK - 1], felt_range_m(p), low,
              high);
    return boxes_meet(box, box + 3, low, high);
}

static void add_shape(workspace *w, iterate *it, const near_obstacle *near, int update)
{
    const nmpc_problem *p = &w->problem;
    const nmpc_obstacle *o = p->scene.obstacles + near->obstacle;
    int begin = p->stride, end = 0;
    for (int k = 0; k < p->stride; k += BLOCK) {
        const double *box = w->block_boxes + k;
        if (!boxes_meet(box, box + 3, near->low, near->high)) continue;
        if (k < begin) begin = k;
        end = k + BLOCK;
    }
    /* An update must reach every multiplier, so that those of a place that it has left run down. */
    if (o->path_length && !update) {
        while (begin < end && !meets_in_time(w, o, end - BLOCK)) end -= BLOCK;
        while (begin < end && !meets_in_time(w, o, begin)) begin += BLOCK;
    }
    batch_row at[4] ALIGNED, found[4] ALIGNED;
    for (int point = 0; point < p->scene.point_count; point++) {
        double deficit_m = 0.0; /* far from the first block, there is none */
        for (int first = begin; first < end; first += BATCH) {
            const int count = end - first < BATCH ? end - first : BATCH;
            gather(w, it, point, first, count, at);
            signed_distances(o, at, count, found);
            if (first == 0) deficit_m = deficit_at_start(p, o, found[0][0]);
            add_clearance(w, it, o, point, deficit_m, first, count, found, update);
        }
    }
}

static void add_tangents(workspace *w, iterate *it, const tangent_set *set, int update)
{
    const int stride = w->problem.stride;
    batch_row at[4] ALIGNED, found[4] ALIGNED;
    for (int first = 0; first < stride; first += BATCH) {
        const int count = stride - first < BATCH ? stride - first : BATCH;
        gather(w, it, set->point, first, count, at);
        EACH(side, PLANES) {
            EACH_VEC(n, count) {
                const double *plane = set->planes + 4 * side * stride + first + n;
                vec distance = AT(plane + 3 * stride);
                EACH(i, 3) distance += AT(plane + i * stride) * AT(at[i] + n);
                AT(found[0] + n) = distance;
                EACH(i, 3) AT(found[1 + i] + n) = AT(plane + i * stride);
            }
            add_clearance(w, it, w->problem.scene.obstacles + set->obstacle,
                          set->point + side * NMPC_MAX_POINTS, set->deficit_m, first, count, found,
                          update);
        }
    }
}

/* Keeps a plane in place of one that faces the same way, else beside it: a hollow needs several. */
static void keep_plane(tangent_set *set, int stride, int k, const double *normal, double offset)
{
    double *kept = NULL, best = -INFINITY;
    EACH(side, PLANES) {
        double *plane = set->planes + 4 * side * stride + k, likeness = 0.0;
        EACH(i, 3) likeness += plane[i * stride] * normal[i];
        if (plane[3 * stride] == NO_PLANE) likeness = 0.7;
        if (likeness > best) {
            best = likeness;
            kept = plane;
        }
    }
    EACH(i, 3) kept[i * stride] = normal[i];
    kept[3 * stride] = offset;
}

/* Takes tangents where the plan is now. */
static void refresh_tangents(workspace *w, tangent_set *set)
{
    const nmpc_problem *p = &w->problem;
    const nmpc_obstacle *o = p->scene.obstacles + set->obstacle;
    const int stride = p->stride;
    const double cutoff_m = p->clearance_m + o->padding_limit_m + TANGENT_RANGE_M;
    for (int k = 0; k <= p->steps; k++) {
        double query[3], normal[3], moved = 0.0;
        EACH(i, 3) {
            query[i] = w->current->state[i * stride + k] + p->scene.points[set->point][i];
            moved = greater(moved, fabs(query[i] - set->anchor[i * stride + k]));
        }
        if (moved < TANGENT_MOVED_M) continue;
        EACH(i, 3) set->anchor[i * stride + k] = query[i];
        double distance =
            searched_distance(o, query, p->time_s + w->stage_time[k], cutoff_m, normal);
        if (k == 0) set->deficit_m = deficit_at_start(p, o, distance);
        if (distance >= cutoff_m) continue;
        EACH(i, 3) distance -= normal[i] * query[i];
        keep_plane(set, stride, k, normal, distance);
        set->any_near = 1;
    }
}

/* Starts a solve: the scene may be a new one. Returns 0 if it needs more room than there is. */
static int forget_scene(workspace *w)
{
    const nmpc_problem *p = &w->problem;
    const int stride = p->stride;
    w->near_low[0] = INFINITY;
    w->near_count = w->collected = w->tangent_count = w->has_shapes = w->products_end = 0;
    for (int index = 0; index < p->scene.obstacle_count; index++) {
        const nmpc_obstacle *o = p->scene.obstacles + index;
        w->has_shapes |= o->kind == NMPC_SIGNED_DISTANCE;
        if (o->kind == NMPC_PRODUCT) w->products_end = index + 1;
        if (!is_searched(o)) continue;
        for (int point = 0; point < p->scene.point_count; point++) {
            if (w->tangent_count == w->tangent_capacity) return 0;
            tangent_set *set = w->tangents + w->tangent_count++;
            set->obstacle = index;
            set->point = point;
            set->any_near = 0;
            for (int row = 0; row < 4 * PLANES; row++)
                EACH_VEC(k, stride)
                    AT(set->planes + row * stride + k) = splat(row % 4 == 3 ? NO_PLANE : 0.0);
            EACH_VEC(k, stride) AT(set->anchor + k) = splat(INFINITY);
        }
    }
    return 1;
}

/* Fills `block_boxes`, and asks for a new collection if the plan has left the last one's box. */
static void box_plan(workspace *w, const iterate *it)
{
    const nmpc_problem *p = &w->problem;
    double low[3], high[3];
    int covered = 1;
    EACH(i, 3) {
        double least = INFINITY, most = -INFINITY;
        for (int point = 0; point < p->scene.point_count; point++) {
            least = lesser(least, p->scene.points[point][i]);
            most = greater(most, p->scene.points[point][i]);
        }
        low[i] = INFINITY;
        high[i] = -INFINITY;
        for (int k = 0; k < p->stride; k += BLOCK) {
            const double *row = it->state + i * p->stride + k;
            vec smallest = AT(row), largest = smallest;
            EACH_VEC(n, BLOCK) {
                smallest = vec_min(smallest, AT(row + n));
                largest = vec_max(largest, AT(row + n));
            }
            low[i] = lesser(low[i], w->block_boxes[k + i] = lane_min(smallest) + least);
            high[i] = greater(high[i], w->block_boxes[k + 3 + i] = lane_max(largest) + most);
        }
        covered &= low[i] >= w->near_low[i] && high[i] <= w->near_high[i];
    }
    if (covered) return;
    EACH(i, 3) {
        w->near_low[i] = low[i] - NEAR_SLACK_M;
        w->near_high[i] = high[i] + NEAR_SLACK_M;
    }
    w->near_count = w->collected = 0;
}

static void add_shapes(workspace *w, iterate *it, int update)
{
    const nmpc_problem *p = &w->problem;
    box_plan(w, it);
    for (int n = 0; n < w->near_count; n++) add_shape(w, it, w->near + n, update);
    /* Goes on collecting. Past the list's capacity, obstacles are looked at anew every time. */
    for (int index = w->collected; index < p->scene.obstacle_count; index++) {
        const nmpc_obstacle *o = p->scene.obstacles + index;
        const int has_room = w->near_count < NEAR_CAPACITY;
        near_obstacle near = {.obstacle = index};
        if (has_room) w->collected = index + 1;
        if (o->kind != NMPC_SIGNED_DISTANCE) continue;
        swept_box(o, p->time_s, p->time_s + w->stage_time[p->steps], felt_range_m(p), near.low,
                  near.high);
        if (!boxes_meet(near.low, near.high, w->near_low, w->near_high)) continue;
        if (has_room) w->near[w->near_count++] = near;
        add_shape(w, it, &near, update);
    }
}

static void add_obstacles(workspace *w, iterate *it, int update)
{
    const nmpc_scene *scene = &w->problem.scene;
    if (w->has_shapes) add_shapes(w, it, update);
    for (int n = 0; n < w->tangent_count; n++)
        if (w->tangents[n].any_near) add_tangents(w, it, w->tangents + n, update);
    for (int index = 0; index < w->products_end && !update; index++)
        if (scene->obstacles[index].kind == NMPC_PRODUCT)
            for (int point = 0; point < scene->point_count; point++)
                add_product(w, it, scene->obstacles + index, point);
}
