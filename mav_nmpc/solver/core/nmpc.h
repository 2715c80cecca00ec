/* The C core's interface. cffi reads this file too, so it holds plain declarations only. */
#ifndef NMPC_H
#define NMPC_H

enum { NMPC_MAX_POINTS = 16, NMPC_MAX_REGISTERS = 2048, NMPC_MAX_FORMULAS = 32 };
enum { NMPC_BATCH = 48 }; /* A tape runs on this many points at once. */

/* ---- Geometry ---- */

/* A program of x, y, z, t and an obstacle's half extent; see tape.py. */
typedef struct {
    const int *instructions;
    const double *constants; /* rows of NMPC_BATCH equal values */
    int length, registers, outputs;
} nmpc_tape;

/* Points, or triangles of three `corners`, with near ones together, under a full binary tree of
 * boxes (low, then high corner). Box 1 is the root; box `leaves + i` holds the i-th run of
 * `leaf_size` of them. Those that do not reach above `floor_m` do not count. */
typedef struct {
    const double *points, *boxes;
    int count, corners, leaves, leaf_size;
    double floor_m;
} nmpc_cloud;

void nmpc_fit_boxes(const nmpc_cloud *cloud, double *boxes);

typedef struct {
    const double *corners; /* rows of x, y, z */
    const double *edges;   /* rows of the start, the vector to the end, and 1 / its length^2 */
    const double *faces;   /* rows of the outward normal and the offset */
    int corner_count, edge_count, face_count;
} nmpc_hull;

enum nmpc_kind {
    NMPC_SIGNED_DISTANCE, /* the hull, or else the tape, gives the distance and its gradient */
    NMPC_REGION,          /* the tape gives each h and its gradient; inside, all h are positive */
    NMPC_PRODUCT,         /* the same tape, as the paper's soft penalty */
    NMPC_CLOUD
};

typedef struct {
    int kind;
    int id; /* the same from solve to solve, so that multipliers carry over */
    int path_length;
    const double *path; /* rows of time, x, y, z, which replace centre and velocity */
    const nmpc_tape *tape;
    const nmpc_hull *hull;
    const nmpc_cloud *cloud;
    double half_extent[3];       /* in its own frame */
    double world_half_extent[3]; /* infinite if unknown */
    double center[3], velocity[3], epoch_s;
    double rotation[9];                                  /* own frame to world, by rows */
    double padding_m, padding_rate_m_s, padding_limit_m; /* grows from the epoch on */
    double weight;                                       /* of a product penalty */
} nmpc_obstacle;

typedef struct {
    const nmpc_obstacle *obstacles;
    int obstacle_count;
    int point_count; /* the vehicle's corner points, as offsets in the world frame */
    double points[NMPC_MAX_POINTS][3];
} nmpc_scene;

typedef struct {
    double distance, normal[3], obstacle; /* an index, or -1 where none is within the cutoff */
} nmpc_nearest;

/* For the vehicle at each position (rows of x, y, z, t): from its corner points to the nearest
 * solid obstacle, grown by `padding_share` of its padding. */
void nmpc_measure(const nmpc_scene *scene, const double *positions, int count, double cutoff_m,
                  double padding_share, nmpc_nearest *nearest);

/* ---- Scans ---- */

enum { NMPC_IMAGE_COLUMNS = 360, NMPC_IMAGE_ROWS = 120 };
enum { NMPC_HIT = 2 }; /* the evidence that one sure return from near by gives a voxel */

/* One scan, as images of the ranges round `origin`. They are in the world's axes, so a column is
 * upright. The first two are infinite where there is no return. */
typedef struct {
    double origin[3];
    const float *returns; /* the nearest return in each direction */
    const float *depth;   /* the same, with the gaps between rays closed */
    const float *free;    /* how far each direction is seen to be free */
} nmpc_view;

typedef struct {
    unsigned long long key;
    double point[3]; /* the last return in it */
    long long evidence;
} nmpc_voxel;

typedef struct {
    double low[3], high[3]; /* Returns outside are left out. */
    double floor_slope;     /* `low` rises by this share of the range. */
    double voxel_m;
    int reach, support; /* A sure return has this many like it within this many pixels. */
} nmpc_hit_rules;

/* `points` are finite offsets from the sensor, in the world's axes. */
void nmpc_draw_returns(const float *points, int count, float *image);

/* Writes the voxels that were hit, with no evidence for a return that stands alone. Returns how
 * many. */
int nmpc_find_hits(const nmpc_view *view, const float *points, int count,
                   const nmpc_hit_rules *rules, nmpc_voxel *hits);

/* Adds evidence where there is a hit, and takes some where the scan sees through. All three lists
 * are sorted by key. Returns the length of `merged`. */
int nmpc_merge_scan(const nmpc_view *view, const nmpc_voxel *old, int old_count,
                    const nmpc_voxel *hits, int hit_count, double voxel_m, nmpc_voxel *merged);

/* Tells for each point of an earlier scan whether this one has a return within its tolerance. */
void nmpc_confirm_points(const nmpc_view *view, const double *points, const double *tolerances_m,
                         int count, int *confirmed);

typedef struct {
    const nmpc_view *views;
    const double *offsets; /* rows of x, y, z: the points of the vehicle that must be seen free */
    const double *balls;   /* rows of x, y, z: where the vehicle's balls are now */
    int view_count, offset_count, ball_count;
    /* These need no look: what is outside a box, or within `ball_m` of a ball, or in the upright
     * cylinder that held the vehicle at `start`, or in the cones below and above a sensor that is
     * `sensor_height_m` over it, up to `blind_m`. */
    double low[3], high[3], ball_m;
    double start[3], start_radius_m, start_half_height_m, blind_m, blind_slope[2];
    double sensor_height_m;
} nmpc_sight;

/* How many of the path's first points are in seen space. If not all, `unseen` is what stops it. */
int nmpc_count_seen(const nmpc_sight *sight, const double *path, int count, double *unseen);

/* ---- Routes ---- */

typedef struct {
    double start[3], goal[3], low[3], high[3], time_s;
    double clearance_m; /* needed */
    double comfort_m;   /* beyond that, preferred */
    double cell_m;      /* the smallest cell */
    int max_cells;
    int cancelled; /* may be set from another thread */
} nmpc_route_request;

/* Writes waypoints from the start to the goal, or to the nearest place to it that was found.
 * Returns how many, or 0 if memory ran out. */
int nmpc_find_route(const nmpc_scene *scene, const volatile nmpc_route_request *request,
                    double *waypoints, int capacity, int *reaches_goal);

typedef struct {
    const double *points, *tangents;        /* rows of x, y, z, about `spacing_m` apart */
    const double *lengths_m, *squared_caps; /* at each: the way so far, and the speed's bound */
    const double *curvatures;
    double spacing_m;
    int count; /* two or more */
} nmpc_route;

typedef struct {
    double from_m, speed_m_s; /* at the start */
    double acceleration_m_s2, braking_m_s2, dt;
    double edge_m; /* It stops here at the latest, as hard as it speeds up, and helped by drag. */
    double push_m_s2, drag_per_s; /* Speeding up, a bend and the drag all share this push. */
} nmpc_pace;

/* Writes steps + 1 rows of x, y, z to each. Returns the top speed. */
double nmpc_follow_route(const nmpc_route *route, const nmpc_pace *pace, int steps,
                         double *positions, double *velocities);

/* ---- Fleets ---- */

/* A shared plan: rows of x, y, z, `dt_s` apart from `made_s` on. It stays at its last row. */
typedef struct {
    const double *positions;
    int count;
    double made_s, dt_s, radius_m;
} nmpc_course;

/* How far it leads from its start. NaN if it is not finite. */
double nmpc_course_reach(const nmpc_course *course);

/* The least room between the vehicle and each other one, with its downwash. */
void nmpc_closest_approaches(const nmpc_course *own, const nmpc_course *const *others, int count,
                             double from_s, double until_s, double downwash_m, double *gaps_m);

typedef struct {
    double start_s, dt_s;
    int steps;
    double downwash_m, kept_m, padding_m, flat_radius_m;
} nmpc_separation;

/* Writes steps + 1 rows of t, x, y, z: the centre of a ball whose surface is the plane between the
 * means of two vehicles' courses. */
void nmpc_separating_plane(const nmpc_course *const *own, const nmpc_course *const *other,
                           int count, const nmpc_separation *separation, double *path);

/* ---- The optimal control problem ---- */

enum nmpc_stop {
    NMPC_CONVERGED,
    NMPC_ITERATION_CAP,
    NMPC_TIME_CAP,
    NMPC_STALLED,    /* at a kink, or at the limit of precision */
    NMPC_INFEASIBLE, /* the plan breaks the constraints as little as it can */
    NMPC_NOT_FINITE,
    NMPC_BAD_REQUEST
};

/* Where things are in `result`: these, then 3 rows of inputs, then 8 rows of states. */
enum { NMPC_COST, NMPC_ITERATIONS, NMPC_RESIDUAL, NMPC_STOP, NMPC_SOLVE_TIME, NMPC_RESULT_HEADER };

enum nmpc_start { NMPC_FROM_LAST_PLAN, NMPC_FROM_GUESS, NMPC_FROM_REFERENCE };

typedef struct {
    double model[11]; /* see model.py */
    int rk4;
    double state_weight[8], input_weight[3], rate_weight[3], terminal_scale;
    double input_low[3], input_high[3];

    nmpc_scene scene;
    double clearance_m;
    double buffer_m, buffer_time_s; /* added to the clearance, growing to its full size */
    double escape_m_s;              /* how fast a clearance that is already broken must return */
    int bounded;                    /* whether the next three count */
    double position_low[3], position_high[3], speed_limit_m_s;

    int lbfgs, max_iterations;
    double tolerance, max_time_s; /* no cap if 0 */

    double state[8], time_s;
    double previous_input[3]; /* for the rate penalty; each solve leaves its first input here */
    double goal[3], hover_input[3];
    int follows_reference; /* else the goal, at rest */
    double shift_steps;    /* time since the last plan */

    /* Owned by the solver. */
    int obstructed;        /* obstacles shape the last plan */
    double shortfall_m;    /* the most by which the last plan breaks a constraint */
    double penalised_cost; /* its cost, plus a price on that: to compare plans by */
    int steps, stride;
    double *reference; /* 8 states, then 3 inputs: rows of `stride` */
    double *guess;     /* steps x 3 */
    double *result;
} nmpc_problem;

/* The only call that allocates. Up to `searched_capacity` pairs of a corner point and a region or
 * cloud can be in the scene. NULL if memory ran out. */
nmpc_problem *nmpc_create(int steps, int searched_capacity);
void nmpc_destroy(nmpc_problem *problem);

/* Fills `reference` from steps + 1 rows of x, y, z, with the attitudes and inputs that fly it
 * against drag and disturbance. With `accelerations`, the commands also lead the attitude by its
 * lag. */
void nmpc_set_reference(nmpc_problem *problem, const double *positions, const double *velocities,
                        const double *accelerations, double most_lead_rad);

/* How deep and how soon the plan in `result` breaks the clearance or leaves the arena, between its
 * samples too. It is 0 for a safe plan, and NaN for one that is not finite. */
double nmpc_intrusion(const nmpc_problem *problem, const nmpc_scene *scene, double clearance_m);

/* Returns an nmpc_stop. */
int nmpc_solve(nmpc_problem *problem, int start);

/* Fills `result` for `guess` as it stands, with no multipliers. Returns its cost with all
 * penalties, and writes the gradient of that (steps x 3). */
double nmpc_evaluate(nmpc_problem *problem, double *gradient);

/* Uses the widest vector code of at most this many lanes that the processor has; returns it. */
int nmpc_select_lanes(int most);

#endif
