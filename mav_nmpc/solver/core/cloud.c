/* The nearest point of a cloud or of a mesh, by a walk down its tree of boxes. */

static const double NO_NEARER_M = 5e-4; /* A box that could gain less than this is not opened. */

INLINE double dot_of(const double *a, const double *b)
{
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

INLINE double squared_distance_to_box(const double *box, const double *query, double floor_m)
{
    double sum = 0.0;
    EACH(i, 3) {
        double beyond = greater(greater(box[i] - query[i], query[i] - box[3 + i]), 0.0);
        sum += beyond * beyond;
    }
    return box[5] > floor_m ? sum : INFINITY;
}

/* Writes the vector from the triangle's nearest point to the query. It may have no area. */
static void away_from_triangle(const double *corners, const double *query, double *away)
{
    double edge[3][3], to[3][3], normal[3], least = INFINITY;
    EACH(n, 3)
        EACH(i, 3) {
            edge[n][i] = corners[3 * ((n + 1) % 3) + i] - corners[3 * n + i];
            to[n][i] = query[i] - corners[3 * n + i];
        }
    EACH(i, 3) {
        const int j = (i + 1) % 3, k = (i + 2) % 3;
        normal[i] = edge[0][j] * edge[1][k] - edge[0][k] * edge[1][j];
    }
    const double area = dot_of(normal, normal);
    EACH(i, 3) away[i] = normal[i] * dot_of(normal, to[0]) / (area + 1e-300);
    EACH(n, 3) {
        double side = 0.0, offset[3];
        EACH(i, 3) {
            const int j = (i + 1) % 3, k = (i + 2) % 3;
            side += normal[i] * (edge[n][j] * to[n][k] - edge[n][k] * to[n][j]);
        }
        if (side > 0.0 && area > 1e-24) continue; /* The query is on the inner side of this edge. */
        const double share = dot_of(to[n], edge[n]) / (dot_of(edge[n], edge[n]) + 1e-300);
        EACH(i, 3) offset[i] = to[n][i] - lesser(greater(share, 0.0), 1.0) * edge[n][i];
        if (dot_of(offset, offset) >= least) continue;
        least = dot_of(offset, offset);
        EACH(i, 3) away[i] = offset[i];
    }
}

/* The distance, or `cutoff_m` if nothing is nearer. */
static double cloud_distance(const nmpc_cloud *cloud, const double *query, double cutoff_m,
                             double *normal)
{
    const double floor_m = cloud->floor_m;
    double nearest[3] = {0.0, 0.0, 0.0}, least = cutoff_m * cutoff_m, worth = least;
    struct {
        int node;
        double squared;
    } pending[64];
    int depth = 1;
    pending[0].node = 1;
    pending[0].squared = squared_distance_to_box(cloud->boxes + 6, query, floor_m);
    while (depth) {
        const int node = pending[--depth].node;
        if (pending[depth].squared >= worth) continue;
        if (node < cloud->leaves) {
            double squared[2];
            EACH(n, 2)
                squared[n] =
                    squared_distance_to_box(cloud->boxes + 6 * (2 * node + n), query, floor_m);
            EACH(n, 2) { /* The nearer child goes on top. */
                const int child = n == 0 ? squared[1] >= squared[0] : squared[1] < squared[0];
                pending[depth].node = 2 * node + child;
                pending[depth++].squared = squared[child];
            }
            continue;
        }
        const int first = (node - cloud->leaves) * cloud->leaf_size;
        const double before = least;
        for (int n = first; n < first + cloud->leaf_size && n < cloud->count; n++) {
            const double *item = cloud->points + 3 * cloud->corners * n;
            double away[3], top_m = item[2];
            if (cloud->corners == 3) {
                top_m = greater(top_m, greater(item[5], item[8]));
                away_from_triangle(item, query, away);
            } else {
                EACH(i, 3) away[i] = query[i] - item[i];
            }
            if (top_m <= floor_m || dot_of(away, away) >= least) continue;
            least = dot_of(away, away);
            EACH(i, 3) nearest[i] = away[i];
        }
        if (least < before) worth = least - 2.0 * NO_NEARER_M * sqrt(least);
    }
    const double distance = sqrt(dot_of(nearest, nearest));
    EACH(i, 3) normal[i] = distance > 0.0 ? nearest[i] / distance : i == 2;
    return least < cutoff_m * cutoff_m ? distance : cutoff_m;
}
