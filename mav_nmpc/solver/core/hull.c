/* The signed distance to a convex hull. Its corners are data, so a hull that changes with every
 * message needs no new tape.
 *
 * That distance is the largest distance to any supporting plane. The plane is a face, or it touches
 * at the nearest point of an edge. */

INLINE vec projected_on(const double *direction, const vec *point)
{
    return direction[0] * point[0] + direction[1] * point[1] + direction[2] * point[2];
}

INLINE void away_from_nearest_edge(const nmpc_hull *hull, const vec *point, vec *away)
{
    vec least = splat(INFINITY);
    EACH(i, 3) away[i] = splat(0.0);
    for (int n = 0; n < hull->edge_count; n++) {
        const double *start = hull->edges + 7 * n, *edge = start + 3;
        vec offset[3];
        EACH(i, 3) offset[i] = point[i] - start[i];
        vec share = projected_on(edge, offset) * edge[3];
        share = vec_min(vec_max(share, splat(0.0)), splat(1.0));
        EACH(i, 3) offset[i] -= share * edge[i];
        const vec squared = dot3(offset, offset);
        EACH(i, 3) away[i] = choose(squared < least, offset[i], away[i]);
        least = vec_min(squared, least);
    }
    away[0] += 1e-100; /* a point on the edge gets a direction too */
    const vec inverse = 1.0 / vec_sqrt(dot3(away, away));
    EACH(i, 3) away[i] *= inverse;
}

/* `at` is x, y, z in the hull's frame, and `found` becomes distance and normal. */
static void hull_distances(const nmpc_hull *hull, batch_row *at, int count, batch_row *found)
{
    EACH_VEC(k, count) {
        const vec point[3] = {AT(at[0] + k), AT(at[1] + k), AT(at[2] + k)};
        vec normal[3], support = splat(-INFINITY);
        away_from_nearest_edge(hull, point, normal);
        for (int n = 0; n < hull->corner_count; n++)
            support = vec_max(projected_on(hull->corners + 3 * n, normal), support);
        vec distance = dot3(normal, point) - support;
        for (int n = 0; n < hull->face_count; n++) {
            const double *face = hull->faces + 4 * n;
            const vec above = projected_on(face, point) + face[3];
            EACH(i, 3) normal[i] = choose(distance < above, splat(face[i]), normal[i]);
            distance = vec_max(above, distance);
        }
        AT(found[0] + k) = distance;
        EACH(i, 3) AT(found[1 + i] + k) = normal[i];
    }
}
