/* The nearest point of a region that is known only by formulas.
 *
 * Many seeds round the query are moved onto the region by Newton steps, one seed in each lane.
 * The nearest that arrives is the centre of a smaller swarm, and so on. Each h enters only as
 * h / |gradient|, so its scale does not matter. */

enum { WIDE_SWARM = BATCH, NARROW_SWARM = 16, MAX_NEWTON_STEPS = 24, MAX_SWARMS = 12 };
static const double ARRIVED_M = 1e-4;

typedef struct {
    vec gap;       /* to where h is zero; positive where h is negative */
    vec inward[3]; /* the unit gradient */
} boundary;

INLINE boundary linearise(batch_row *h, int k)
{
    boundary b;
    vec scale = splat(1e-300); /* keeps the squares in range, however h is scaled */
    EACH(i, 3) scale = vec_max(vec_abs(b.inward[i] = finite_or_zero(AT(h[1 + i] + k))), scale);
    scale = 1.0 / scale;
    EACH(i, 3) b.inward[i] *= scale;
    vec inverse = 1.0 / vec_sqrt(vec_max(dot3(b.inward, b.inward), splat(1.0)));
    EACH(i, 3) b.inward[i] *= inverse;
    /* Where h is not defined, the point is outside. */
    b.gap = vec_max(vec_min(-AT(h[0] + k) * scale * inverse, splat(1e6)), splat(-1e6));
    return b;
}

INLINE boundary widest_gap(const boundary *all, int count, const vec *step)
{
    boundary widest = all[0];
    widest.gap -= dot3(widest.inward, step);
    for (int j = 1; j < count; j++) {
        vec gap = all[j].gap - dot3(all[j].inward, step);
        mask wider = gap > widest.gap;
        widest.gap = choose(wider, gap, widest.gap);
        EACH(i, 3) widest.inward[i] = choose(wider, all[j].inward[i], widest.inward[i]);
    }
    return widest;
}

/* A step into the linearised region: onto a face, along it to an edge, along that to a corner. */
INLINE void step_inward(const boundary *all, int count, vec *step)
{
    vec taken[3][3];
    for (int n = 0; n < 3 && n < count; n++) {
        boundary next = widest_gap(all, count, step);
        for (int before = 0; before < n; before++) {
            vec shared = dot3(next.inward, taken[before]);
            EACH(i, 3) next.inward[i] -= shared * taken[before][i];
        }
        vec inverse = where(next.gap > 0.0, 1.0 / vec_sqrt(dot3(next.inward, next.inward) + 1e-12));
        EACH(i, 3) {
            taken[n][i] = next.inward[i] * inverse;
            step[i] += next.gap * inverse * taken[n][i];
        }
    }
}

typedef struct {
    const nmpc_tape *tape;
    double query[3], time_s, cutoff_m;
    int knows_side, inside;
    double found[3], distance; /* the nearest point so far on the other side of the surface */
    double outward[3];         /* at the query, by the linearised formulas */
} region_search;

/* One Newton step of the seeds in lanes k on; returns how far they were from the other side. */
INLINE vec newton_step(region_search *s, batch_row *h, int k, vec *step)
{
    boundary all[NMPC_MAX_FORMULAS];
    const int count = s->tape->outputs / 4;
    all[0] = linearise(h, k);
    for (int j = 1; j < count; j++) all[j] = linearise(h + 4 * j, k);
    EACH(i, 3) step[i] = splat(0.0);
    boundary widest = widest_gap(all, count, step);
    if (!s->knows_side) { /* the very first seed is the query itself */
        s->knows_side = 1;
        s->inside = LANE(widest.gap, 0) < 0.0;
        EACH(i, 3) s->outward[i] = -LANE(widest.inward[i], 0);
    }
    if (s->inside) {
        EACH(i, 3) step[i] = vec_min(widest.gap, splat(0.0)) * widest.inward[i];
        return -widest.gap;
    }
    step_inward(all, count, step);
    return vec_max(widest.gap, vec_sqrt(dot3(step, step)));
}

/* Newton creeps up on a multiple root, as of h^3 or of a thin wire. By how much its last step fell
 * short shows the multiplicity, and so how much longer this one should be. */
INLINE vec stretch(const vec *step, vec length, batch_row *last, int k)
{
    const vec taken[3] = {AT(last[0] + k), AT(last[1] + k), AT(last[2] + k)};
    const vec along = dot3(taken, step) / (length + 1e-300), gained = AT(last[3] + k) - length;
    const mask straight =
        (along * along > 0.98 * dot3(taken, taken)) & (along > 0.0) & (gained > 0.0);
    return choose(straight, vec_min(vec_max(along / gained, splat(1.0)), splat(6.0)), splat(1.0));
}

INLINE void keep_nearest(region_search *s, batch_row *seeds, int k, vec distance)
{
    if (lane_min(distance) < s->distance)
        EACH_LANE(lane) {
            if (LANE(distance, lane) >= s->distance) continue;
            s->distance = LANE(distance, lane);
            EACH(i, 3) s->found[i] = seeds[i][k + lane];
        }
}

static void settle_swarm(region_search *s, batch_row *seeds, int count, double stride_m)
{
    batch_row h[4 * NMPC_MAX_FORMULAS] ALIGNED;
    batch_row last[4] ALIGNED = {{0.0}}; /* the step taken, and the length that Newton asked for */
    for (int k = 0; k < count; k++) seeds[3][k] = s->time_s;
    for (int n = 0; n < MAX_NEWTON_STEPS; n++, stride_m *= 0.85) {
        vec under_way = splat(0.0);
        run_tape(s->tape, seeds, NULL, h, count);
        EACH_VEC(k, count) {
            vec step[3], offset[3];
            const vec left = newton_step(s, h, k, step);
            EACH(i, 3) offset[i] = AT(seeds[i] + k) - s->query[i];
            const vec away = vec_sqrt(dot3(offset, offset)), length = vec_sqrt(dot3(step, step));
            keep_nearest(s, seeds, k, choose(left < ARRIVED_M, away, splat(INFINITY)));
            under_way += where((left >= ARRIVED_M) & (away < 1.5 * s->cutoff_m), length);
            const vec share = vec_min(stride_m / (length + 1e-300), stretch(step, length, last, k));
            EACH(i, 3) AT(seeds[i] + k) += AT(last[i] + k) = share * step[i];
            AT(last[3] + k) = length;
        }
        if (lane_max(under_way) == 0.0) break;
    }
}

/* Spreads seeds through a ball with a low-discrepancy sequence; the first is at its centre. */
INLINE void scatter(batch_row *seeds, int count, const double *center, double radius_m, int turn)
{
    static const double index[BLOCK] = {0, 1, 2, 3, 4, 5, 6, 7};
    EACH_VEC(k, count) {
        vec n = AT(index + k % BLOCK) + (double)(k - k % BLOCK);
        vec reach = radius_m * vec_sqrt(n / (double)count);
        vec height = vec_sin(1.4142136 * (n + (double)turn)) * vec_sqrt(vec_abs(vec_cos(0.5 * n)));
        vec ring = reach * vec_sqrt(vec_max(1.0 - height * height, splat(0.0)));
        vec angle = 2.3999632 * n + (double)turn;
        AT(seeds[0] + k) = center[0] + ring * vec_cos(angle);
        AT(seeds[1] + k) = center[1] + ring * vec_sin(angle);
        AT(seeds[2] + k) = center[2] + reach * height;
    }
}

/* The signed distance, or `cutoff_m` if the region is no nearer. */
static double region_distance(const nmpc_tape *tape, const double *query, double time_s,
                              double cutoff_m, double *normal)
{
    region_search s = {.tape = tape, .time_s = time_s, .distance = INFINITY};
    batch_row seeds[4] ALIGNED;
    EACH(i, 3) s.query[i] = query[i];
    s.cutoff_m = greater(cutoff_m, 0.5);
    scatter(seeds, WIDE_SWARM, query, s.cutoff_m, 0);
    settle_swarm(&s, seeds, WIDE_SWARM, 0.6 * s.cutoff_m);
    EACH(i, 3) normal[i] = s.outward[i];
    if (s.distance > 1.5 * s.cutoff_m)
        return s.inside ? -lesser(s.distance, 2 * s.cutoff_m) : cutoff_m;

    /* Again, more densely, in the ball that must hold anything nearer. */
    scatter(seeds, WIDE_SWARM, query, s.distance, 1);
    settle_swarm(&s, seeds, WIDE_SWARM, 0.6 * s.distance);
    double radius_m = 0.5 * s.distance;
    for (int n = 1; n <= MAX_SWARMS && radius_m > 0.01 * s.distance + ARRIVED_M; n++) {
        double center[3], before = s.distance, share = lesser(radius_m / s.distance, 1.0);
        EACH(i, 3) center[i] = s.found[i] + share * (query[i] - s.found[i]);
        scatter(seeds, NARROW_SWARM, center, radius_m, n);
        settle_swarm(&s, seeds, NARROW_SWARM, 2.0 * radius_m);
        if (before - s.distance < 0.2 * radius_m) radius_m *= 0.4;
    }
    double sign = s.inside ? -1.0 : 1.0;
    if (s.distance > 20 * ARRIVED_M)
        EACH(i, 3) normal[i] = sign * (query[i] - s.found[i]) / s.distance;
    return lesser(sign * s.distance, cutoff_m);
}
