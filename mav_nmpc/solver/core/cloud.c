/* The nearest point of a cloud, by a walk down its tree of boxes. */

INLINE double squared_distance_to_box(const double *box, const double *query)
{
    double sum = 0.0;
    EACH(i, 3) {
        double beyond = greater(greater(box[i] - query[i], query[i] - box[3 + i]), 0.0);
        sum += beyond * beyond;
    }
    return sum;
}

/* The distance, or `cutoff_m` if no point is nearer. */
static double cloud_distance(const nmpc_cloud *cloud, const double *query, double cutoff_m,
                             double *normal)
{
    const double *nearest = NULL;
    double least = cutoff_m * cutoff_m;
    int pending[64] = {1}, depth = 1;
    while (depth) {
        const int node = pending[--depth];
        if (squared_distance_to_box(cloud->boxes + 6 * node, query) >= least) continue;
        if (node < cloud->leaves) {
            const double *children = cloud->boxes + 12 * node;
            int second_is_nearer = squared_distance_to_box(children + 6, query) <
                                   squared_distance_to_box(children, query);
            pending[depth++] = 2 * node + !second_is_nearer;
            pending[depth++] = 2 * node + second_is_nearer;
            continue;
        }
        const int first = (node - cloud->leaves) * cloud->leaf_size;
        for (int n = first; n < first + cloud->leaf_size && n < cloud->count; n++) {
            const double *point = cloud->points + 3 * n;
            double squared = 0.0;
            EACH(i, 3) squared += (query[i] - point[i]) * (query[i] - point[i]);
            if (squared < least) {
                least = squared;
                nearest = point;
            }
        }
    }
    const double distance = sqrt(least);
    EACH(i, 3) normal[i] = nearest && distance > 0.0 ? (query[i] - nearest[i]) / distance : i == 2;
    return distance;
}
