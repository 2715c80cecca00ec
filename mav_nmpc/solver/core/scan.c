/* What the scans of a range sensor show: occupied voxels, and space that is seen to be free.
 *
 * A scan becomes an image of the nearest range in each direction. Voxels and paths are then looked
 * up in that image, so no ray is ever walked, and free space needs no memory of its own. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "nmpc.h"

enum { COLUMNS = NMPC_IMAGE_COLUMNS, ROWS = NMPC_IMAGE_ROWS, KEY_BITS = 21, RECENT_KEYS = 1 << 14 };
enum { DISTANT_HIT = 1, HIT = NMPC_HIT, MISS = 1, MOST_EVIDENCE = 6 };
enum { WIDEST_FOOTPRINT = 3, WIDEST_TOLERANCE = 20, RING_ROWS = 3 };

static const float PI = 3.14159265f;
static const float SAME_SURFACE_M = 0.1f, SAME_SURFACE_SHARE = 0.05f; /* of the range */
static const float BEHIND_M = 0.1f, BEHIND_SHARE = 0.02f; /* a ray must end this far past a voxel */
/* A stray return beside a surface passes for a part of it, so one hit alone is given less room. */
static const float ONCE_HIT_SHARE = 0.3f;
/* From farther off, a heading that is a few degrees wrong puts a hit well beside its surface. So
 * such hits do not add up, and they give way to any later scan that shows their place to be free. */
static const double DISTANT_M = 6.0;

typedef struct {
    int row, column;
    float range;
} pixel;

static float azimuth_of(float y, float x)
{
    /* A polynomial for the arc tangent, good to a thousandth of a column. */
    const float ax = fabsf(x), ay = fabsf(y);
    const float t = (ax < ay ? ax : ay) / ((ax < ay ? ay : ax) + 1e-30f), s = t * t;
    float angle =
        t * (0.999866f + s * (-0.3302995f + s * (0.180141f + s * (-0.085133f + s * 0.0208351f))));
    angle = ay > ax ? 0.5f * PI - angle : angle;
    angle = x < 0.0f ? PI - angle : angle;
    return y < 0.0f ? -angle : angle;
}

/* Rows are even in the sine of the elevation, so every pixel covers the same solid angle. */
static pixel pixel_of(const float *offset)
{
    const float x = offset[0], y = offset[1], z = offset[2], range = sqrtf(x * x + y * y + z * z);
    const int column = (int)((azimuth_of(y, x) + PI) * (COLUMNS / (2.0f * PI)));
    const int row = (int)((z / (range + 1e-20f) + 1.0f) * (0.5f * ROWS));
    return (pixel){row < 0 ? 0 : row < ROWS ? row : ROWS - 1, column % COLUMNS, range};
}

static pixel pixel_toward(const nmpc_view *view, const double *point)
{
    float offset[3];
    for (int i = 0; i < 3; i++) offset[i] = (float)(point[i] - view->origin[i]);
    return pixel_of(offset);
}

static float range_at(const float *image, int row, int column)
{
    return row < 0 || row >= ROWS ? INFINITY : image[row * COLUMNS + (column + COLUMNS) % COLUMNS];
}

void nmpc_draw_returns(const float *points, int count, float *image)
{
    for (int n = 0; n < ROWS * COLUMNS; n++) image[n] = INFINITY;
    for (int n = 0; n < count; n++) {
        const pixel at = pixel_of(points + 3 * n);
        float *nearest = image + at.row * COLUMNS + at.column;
        if (at.range < *nearest) *nearest = at.range;
    }
}

static int has_support(const float *image, pixel at, int reach, int needed)
{
    const float tolerance = SAME_SURFACE_M + SAME_SURFACE_SHARE * at.range;
    for (int ring = 1; ring <= reach; ring++)
        for (int up = -ring; up <= ring; up++)
            for (int left = -ring; left <= ring; left += abs(up) == ring ? 1 : 2 * ring) {
                needed -=
                    fabsf(range_at(image, at.row + up, at.column + left) - at.range) < tolerance;
                if (!needed) return 1;
            }
    return 0;
}

/* Spreads 21 bits over 63, for a key in which voxels that are near each other sort together. */
static unsigned long long spread(unsigned long long bits)
{
    bits &= (1ull << KEY_BITS) - 1;
    bits = (bits | bits << 32) & 0x001f00000000ffffull;
    bits = (bits | bits << 16) & 0x001f0000ff0000ffull;
    bits = (bits | bits << 8) & 0x100f00f00f00f00full;
    bits = (bits | bits << 4) & 0x10c30c30c30c30c3ull;
    return (bits | bits << 2) & 0x1249249249249249ull;
}

static unsigned long long key_of(const double *point, double voxel_m)
{
    unsigned long long key = 0;
    for (int i = 0; i < 3; i++) {
        const long long index = (long long)floor(point[i] / voxel_m) + (1 << (KEY_BITS - 1));
        key |= spread((unsigned long long)index) << i;
    }
    return key;
}

int nmpc_find_hits(const nmpc_view *view, const float *points, int count,
                   const nmpc_hit_rules *rules, nmpc_voxel *hits)
{
    /* Neighbouring returns mostly share a voxel, and this drops most such repeats cheaply. */
    unsigned long long *recent = calloc(RECENT_KEYS, sizeof *recent);
    int found = 0;
    for (const float *p = points; p < points + 3 * count; p += 3) {
        const double range = sqrt(p[0] * p[0] + p[1] * p[1] + p[2] * p[2]);
        nmpc_voxel *hit = hits + found;
        int inside = 1;
        for (int i = 0; i < 3; i++) {
            const double at = view->origin[i] + p[i];
            inside &=
                at > rules->low[i] + (i == 2) * rules->floor_slope * range && at <= rules->high[i];
            hit->point[i] = at;
        }
        if (!inside) continue;
        hit->key = key_of(hit->point, rules->voxel_m);
        unsigned long long *slot =
            recent ? recent + (hit->key * 0x9e3779b97f4a7c15ull >> 50) : NULL;
        if (slot && *slot == hit->key) continue;
        const int is_sure = has_support(view->returns, pixel_of(p), rules->reach, rules->support);
        hit->evidence = !is_sure ? 0 : range > DISTANT_M ? DISTANT_HIT : HIT;
        if (slot && hit->evidence) *slot = hit->key;
        found++;
    }
    free(recent);
    return found;
}

/* The scan shows this direction free past `behind`, and its rings above and below it do too. */
static int is_clear_column(const nmpc_view *view, pixel at, float behind)
{
    for (int up = -RING_ROWS; up <= RING_ROWS; up++)
        if (range_at(view->returns, at.row + up, at.column) < behind) return 0;
    return range_at(view->free, at.row, at.column) > behind;
}

/* A ray came back from beyond the voxel, and none from its own range or nearer, beside it. */
static int is_seen_through(const nmpc_view *view, const nmpc_voxel *voxel, double voxel_m)
{
    const pixel at = pixel_toward(view, voxel->point);
    const float share = voxel->evidence > HIT ? 1.0f : ONCE_HIT_SHARE;
    const float behind = at.range + share * (BEHIND_M + BEHIND_SHARE * at.range);
    if (voxel->evidence == DISTANT_HIT && is_clear_column(view, at, behind)) return 1;
    if (range_at(view->depth, at.row, at.column) < behind) return 0;
    const float footprint = (float)voxel_m * (COLUMNS / (2.0f * PI)) / (at.range + 1e-3f);
    const int near = footprint < WIDEST_FOOTPRINT ? (int)footprint : WIDEST_FOOTPRINT;
    const int reach = near > 1 ? near : 1;
    int is_crossed = 0;
    for (int up = -reach; up <= reach; up++)
        for (int left = -reach; left <= reach; left++) {
            const float range = range_at(view->returns, at.row + up, at.column + left);
            if (range < behind) return 0;
            is_crossed |= range < INFINITY && abs(up) <= near && abs(left) <= near;
        }
    return is_crossed;
}

int nmpc_merge_scan(const nmpc_view *view, const nmpc_voxel *old, int old_count,
                    const nmpc_voxel *hits, int hit_count, double voxel_m, nmpc_voxel *merged)
{
    const nmpc_voxel *old_end = old + old_count, *hits_end = hits + hit_count;
    nmpc_voxel *next = merged;
    while (old < old_end || hits < hits_end) {
        if (hits == hits_end || (old < old_end && old->key < hits->key)) {
            *next = *old++;
            next->evidence -= MISS * is_seen_through(view, next, voxel_m);
        } else {
            long long best = 0;
            for (*next = *hits; hits < hits_end && hits->key == next->key; hits++)
                if (hits->evidence > best) best = hits->evidence;
            const int before = old < old_end && old->key == next->key ? (int)old++->evidence : 0;
            const int adds = best == HIT || before > DISTANT_HIT;
            const int after = adds ? before + HIT : best || before ? DISTANT_HIT : 0;
            next->evidence = after < MOST_EVIDENCE ? after : MOST_EVIDENCE;
        }
        next += next->evidence > 0;
    }
    return (int)(next - merged);
}

static int has_return(const nmpc_view *view, pixel at, float tolerance_m)
{
    const float pixels = tolerance_m * (COLUMNS / (2.0f * PI)) / (at.range + 1e-3f);
    const int reach = pixels < WIDEST_TOLERANCE ? (int)pixels + 1 : WIDEST_TOLERANCE;
    for (int up = -reach; up <= reach; up++)
        for (int left = -reach; left <= reach; left++)
            if (fabsf(range_at(view->returns, at.row + up, at.column + left) - at.range) <
                tolerance_m)
                return 1;
    return 0;
}

void nmpc_confirm_points(const nmpc_view *view, const double *points, const double *tolerances_m,
                         int count, int *confirmed)
{
    for (int n = 0; n < count; n++)
        confirmed[n] = has_return(view, pixel_toward(view, points + 3 * n), (float)tolerances_m[n]);
}

static int shows_free(const nmpc_view *view, const double *point)
{
    const pixel at = pixel_toward(view, point);
    return at.range < view->free[at.row * COLUMNS + at.column];
}

static double distance_between(const double *a, const double *b, int axes)
{
    double squared = 0.0;
    for (int i = 0; i < axes; i++) squared += (a[i] - b[i]) * (a[i] - b[i]);
    return sqrt(squared);
}

static int needs_no_look(const nmpc_sight *sight, const double *point)
{
    for (int i = 0; i < 3; i++)
        if (point[i] < sight->low[i] || point[i] > sight->high[i]) return 1;
    for (int n = 0; n < sight->ball_count; n++)
        if (distance_between(point, sight->balls + 3 * n, 3) < sight->ball_m) return 1;
    const double up = point[2] - sight->start[2];
    const double out = distance_between(point, sight->start, 2) - sight->start_radius_m;
    if (out < 0.0 && fabs(up) < sight->start_half_height_m) return 1;
    const double rise = up - sight->sensor_height_m;
    return fabs(up) < sight->blind_m && fabs(rise) > sight->blind_slope[rise > 0.0] * out;
}

int nmpc_count_seen(const nmpc_sight *sight, const double *path, int count, double *unseen)
{
    int last = 0; /* The view that showed one point mostly shows the next. */
    for (int k = 0; k < count; k++)
        for (int n = 0; n < sight->offset_count; n++) {
            for (int i = 0; i < 3; i++) unseen[i] = path[3 * k + i] + sight->offsets[3 * n + i];
            if (sight->view_count && shows_free(sight->views + last, unseen)) continue;
            if (needs_no_look(sight, unseen)) continue;
            last = 0;
            while (last < sight->view_count && !shows_free(sight->views + last, unseen)) last++;
            if (last == sight->view_count) return k;
        }
    return count;
}

void nmpc_fit_boxes(const nmpc_cloud *cloud, double *boxes)
{
    const int run = cloud->leaf_size * cloud->corners, end = cloud->count * cloud->corners;
    for (int node = 2 * cloud->leaves - 1; node > 0; node--) {
        const int is_leaf = node >= cloud->leaves,
                  first = is_leaf ? (node - cloud->leaves) * run : 0;
        /* The two boxes below a node are four points. */
        const double *points = is_leaf ? cloud->points : boxes + 12 * node;
        const int last = is_leaf ? (first + run < end ? first + run : end) : 4;
        double box[6] = {INFINITY, INFINITY, INFINITY, -INFINITY, -INFINITY, -INFINITY};
        for (int n = first; n < last; n++)
            for (int i = 0; i < 3; i++) {
                const double at = points[3 * n + i];
                if ((is_leaf || n % 2 == 0) && at < box[i]) box[i] = at;
                if ((is_leaf || n % 2 == 1) && at > box[3 + i]) box[3 + i] = at;
            }
        memcpy(boxes + 6 * node, box, sizeof box);
    }
}
