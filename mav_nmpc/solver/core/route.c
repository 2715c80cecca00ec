/* A* through an octree that is split only where the search goes.
 *
 * A cell whose centre is farther from every obstacle than its corners are from its centre is free
 * as a whole, so open space costs next to nothing and the arena's size hardly matters. Only cells
 * of the smallest size are judged by their centre alone. */
#include <math.h>
#include <stdlib.h>

#include "nmpc.h"

static const double HEURISTIC_WEIGHT = 1.6; /* trades a little length for far fewer cells */
static const double DISCOMFORT_COST = 1.5;  /* extra, per metre with no clearance to spare */

enum { BLOCKED = -1, MIXED = -2, FREE = -3, EXPANDED = -4 };

typedef struct {
    int corner[3], size; /* in smallest cells */
    int status;          /* or the index of the first of its 8 children */
    int parent;          /* the cell before it on the route */
    float spare_m;
    float cost, outlook; /* up to its entry; and with a straight line on to the goal */
    float entry[3];      /* where the route enters it */
} cell;

typedef struct {
    float priority;
    int index;
} queued;

typedef struct {
    const nmpc_scene *scene;
    nmpc_route_request r;
    int extent[3]; /* the arena, in smallest cells */
    double step_m[3];
    cell *cells;
    queued *queue;
    int cell_count, queue_length, queue_capacity;
} search;

static double distance(const double *a, const double *b)
{
    const double x = a[0] - b[0], y = a[1] - b[1], z = a[2] - b[2];
    return sqrt(x * x + y * y + z * z);
}

static void enqueue(search *s, queued item)
{
    if (s->queue_length == s->queue_capacity) return;
    int at = s->queue_length++;
    for (; at && s->queue[(at - 1) / 2].priority > item.priority; at = (at - 1) / 2)
        s->queue[at] = s->queue[(at - 1) / 2];
    s->queue[at] = item;
}

static int dequeue(search *s)
{
    const int first = s->queue[0].index;
    const queued last = s->queue[--s->queue_length];
    int at = 0;
    for (int child; (child = 2 * at + 1) < s->queue_length; at = child) {
        child +=
            child + 1 < s->queue_length && s->queue[child + 1].priority < s->queue[child].priority;
        if (last.priority <= s->queue[child].priority) break;
        s->queue[at] = s->queue[child];
    }
    s->queue[at] = last;
    return first;
}

/* The part of a cell that is in the arena. */
static void bounds_of(const search *s, const cell *c, double *low, double *high)
{
    for (int i = 0; i < 3; i++) {
        const int end = c->corner[i] + c->size;
        low[i] = s->r.low[i] + s->step_m[i] * c->corner[i];
        high[i] = s->r.low[i] + s->step_m[i] * (end < s->extent[i] ? end : s->extent[i]);
    }
}

/* Returns the distance from the centre to a corner. */
static double center_of(const search *s, const cell *c, double *center)
{
    double low[3], high[3];
    bounds_of(s, c, low, high);
    for (int i = 0; i < 3; i++) center[i] = 0.5 * (low[i] + high[i]);
    return distance(center, low);
}

/* The point of a free cell that is nearest to a target and known to be free. */
static void nearest_in(const search *s, const cell *c, const double *target, double *point)
{
    double low[3], high[3];
    if (c->spare_m < center_of(s, c, point)) return;
    bounds_of(s, c, low, high);
    for (int i = 0; i < 3; i++) point[i] = fmin(fmax(target[i], low[i]), high[i]);
}

static void split(search *s, cell *c)
{
    double centers[8][4], reach[8], widest = 0.0;
    nmpc_nearest nearest[8];
    if (s->cell_count + 8 > s->r.max_cells) return;
    cell *children = s->cells + s->cell_count;
    c->status = s->cell_count;
    s->cell_count += 8;
    for (int n = 0; n < 8; n++) {
        children[n] =
            (cell){.size = c->size / 2, .status = MIXED, .parent = -1, .outlook = INFINITY};
        for (int i = 0; i < 3; i++) {
            children[n].corner[i] = c->corner[i] + (n >> i & 1) * children[n].size;
            if (children[n].corner[i] >= s->extent[i]) children[n].status = BLOCKED;
        }
        reach[n] =
            center_of(s, children[n].status == BLOCKED ? children : children + n, centers[n]);
        centers[n][3] = s->r.time_s;
        widest = fmax(widest, reach[n]);
    }
    nmpc_measure(s->scene, centers[0], 8, s->r.clearance_m + fmax(widest, s->r.comfort_m) + 0.01,
                 1.0, nearest);
    for (int n = 0; n < 8; n++) {
        if (children[n].status == BLOCKED) continue;
        const double spare_m = nearest[n].distance - s->r.clearance_m;
        const double doubt_m = children[n].size > 1 ? reach[n] : 0.0;
        children[n].spare_m = (float)spare_m;
        children[n].status = spare_m >= doubt_m ? FREE : spare_m < -doubt_m ? BLOCKED : MIXED;
    }
}

static void relax(search *s, int index, int parent, const double *from, double cost_so_far)
{
    cell *c = s->cells + index;
    double entry[3];
    nearest_in(s, c, from, entry);
    const double discomfort = fmax(1.0 - c->spare_m / s->r.comfort_m, 0.0);
    const double cost = cost_so_far + distance(from, entry) * (1.0 + DISCOMFORT_COST * discomfort);
    const double left_m = distance(entry, s->r.goal);
    if (cost + left_m >= c->outlook - 0.1 * s->r.cell_m) return;
    c->cost = (float)cost;
    c->outlook = (float)(cost + left_m);
    c->parent = parent;
    for (int i = 0; i < 3; i++) c->entry[i] = (float)entry[i];
    enqueue(s, (queued){(float)(cost + HEURISTIC_WEIGHT * left_m), index});
}

typedef struct {
    int low[3], high[3]; /* inclusive, in smallest cells */
    int parent;
    double from[3], cost;
} neighbourhood;

/* Offers every free cell under `index` that reaches into the neighbourhood. */
static void visit(search *s, int index, const neighbourhood *around)
{
    cell *c = s->cells + index;
    if (c->status == MIXED) split(s, c);
    if (c->status == FREE) relax(s, index, around->parent, around->from, around->cost);
    if (c->status < 0) return;
    static const int lower_children[3] = {0x55, 0x33, 0x0f};
    int wanted = 0xff;
    for (int i = 0; i < 3; i++) {
        const int middle = c->corner[i] + c->size / 2;
        if (around->high[i] < middle) wanted &= lower_children[i];
        if (around->low[i] >= middle) wanted &= ~lower_children[i];
    }
    for (int n = 0; n < 8; n++)
        if (wanted >> n & 1) visit(s, c->status + n, around);
}

static neighbourhood round_point(const search *s, const double *point)
{
    neighbourhood around = {.parent = -1};
    for (int i = 0; i < 3; i++) {
        const double at = floor((point[i] - s->r.low[i]) / s->step_m[i]);
        const int nearest = (int)fmin(fmax(at, 0.0), s->extent[i] - 1.0);
        around.low[i] = nearest - 1;
        around.high[i] = nearest + 1;
        around.from[i] = point[i];
    }
    return around;
}

/* Returns the cell that touches the goal, or else the one that came nearest to it. */
static int explore(search *s, const volatile int *cancelled, int *reaches_goal)
{
    const neighbourhood start = round_point(s, s->r.start), goal = round_point(s, s->r.goal);
    double least = INFINITY;
    int best = -1;
    visit(s, 0, &start);
    while (s->queue_length && s->cell_count + 8 <= s->r.max_cells && !*cancelled) {
        const int index = dequeue(s);
        cell *c = s->cells + index;
        if (c->status == EXPANDED) continue;
        c->status = EXPANDED;
        neighbourhood around = {.parent = index, .cost = c->cost};
        double point[3];
        *reaches_goal = 1;
        for (int i = 0; i < 3; i++) {
            around.low[i] = c->corner[i] - 1;
            around.high[i] = c->corner[i] + c->size;
            *reaches_goal &= c->corner[i] <= goal.high[i] && c->corner[i] + c->size > goal.low[i];
        }
        if (*reaches_goal) return index;
        nearest_in(s, c, s->r.goal, point);
        /* Of places that are about as near, the one that is soonest reached. */
        const double miss = distance(point, s->r.goal) + 0.005 * c->cost;
        if (miss < least) {
            least = miss;
            best = index;
        }
        for (int i = 0; i < 3; i++) around.from[i] = c->entry[i];
        visit(s, 0, &around);
    }
    return best;
}

/* Collects the waypoints from the end back to the start, then reverses them. */
static int trace_back(const search *s, int last, int reaches_goal, double *waypoints, int capacity)
{
    double (*points)[3] = (double (*)[3])waypoints;
    int count = 0;
    if (reaches_goal) {
        for (int i = 0; i < 3; i++) points[0][i] = s->r.goal[i];
        count++;
    }
    if (last >= 0) nearest_in(s, s->cells + last, s->r.goal, points[count++]);
    for (int index = last; index >= 0; index = s->cells[index].parent) {
        const cell *c = s->cells + index;
        if (count + 3 > capacity) return 0;
        for (int i = 0; i < 3; i++) points[count][i] = c->entry[i];
        count++;
    }
    for (int i = 0; i < 3; i++) points[count][i] = s->r.start[i];
    count++;
    for (int n = 0; n < count / 2; n++)
        for (int i = 0; i < 3; i++) {
            const double later = points[count - 1 - n][i];
            points[count - 1 - n][i] = points[n][i];
            points[n][i] = later;
        }
    return count;
}

int nmpc_find_route(const nmpc_scene *scene, const volatile nmpc_route_request *request,
                    double *waypoints, int capacity, int *reaches_goal)
{
    search s = {.scene = scene, .r = *request, .cell_count = 1};
    int size = 2, count = 0;
    for (int i = 0; i < 3; i++) {
        const double length_m = fmax(s.r.high[i] - s.r.low[i], 1e-6);
        s.extent[i] = (int)ceil(length_m / s.r.cell_m);
        s.step_m[i] = length_m / s.extent[i];
        while (size < s.extent[i]) size *= 2;
    }
    /* Pages that the search never reaches are never touched. */
    s.queue_capacity = 2 * s.r.max_cells;
    s.cells = malloc((size_t)s.r.max_cells * sizeof *s.cells);
    s.queue = malloc((size_t)s.queue_capacity * sizeof *s.queue);
    *reaches_goal = 0;
    if (s.cells && s.queue) {
        s.cells[0] = (cell){.size = size, .status = MIXED};
        const int last = explore(&s, &request->cancelled, reaches_goal);
        count = trace_back(&s, last, *reaches_goal, waypoints, capacity);
    }
    free(s.cells);
    free(s.queue);
    return count;
}
