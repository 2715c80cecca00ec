/* Solves the problems that test_arm.py writes to its input, and writes their results.
 *
 * The input is a series of blocks, each a size and that many bytes. Structs have the same layout on
 * both processors, so only their pointers need setting. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "nmpc.h"

static void *block(void)
{
    size_t size;
    if (fread(&size, sizeof size, 1, stdin) != 1) exit(0);
    void *bytes = malloc(size + 1);
    if (!bytes || fread(bytes, 1, size, stdin) != size) exit(1);
    return bytes;
}

static void read_geometry(nmpc_obstacle *o)
{
    if (o->tape) {
        nmpc_tape *tape = block();
        tape->instructions = block();
        tape->constants = block();
        o->tape = tape;
    } else if (o->hull) {
        nmpc_hull *hull = block();
        hull->corners = block();
        hull->edges = block();
        hull->faces = block();
        o->hull = hull;
    } else {
        nmpc_cloud *cloud = block();
        cloud->points = block();
        cloud->boxes = block();
        o->cloud = cloud;
    }
}

int main(void)
{
    const double lanes = nmpc_select_lanes(8);
    fwrite(&lanes, sizeof lanes, 1, stdout);
    const nmpc_problem *given = block();
    nmpc_problem *p = nmpc_create(given->steps, 64), own = *p;
    *p = *given;
    p->reference = own.reference;
    p->guess = own.guess;
    p->result = own.result;
    nmpc_obstacle *obstacles = block();
    for (int n = 0; n < p->scene.obstacle_count; n++) read_geometry(obstacles + n);
    p->scene.obstacles = obstacles;
    for (;;) {
        memcpy(p->state, block(), sizeof p->state);
        memcpy(p->goal, block(), sizeof p->goal);
        memcpy(p->guess, block(), 3 * (size_t)p->steps * sizeof(double));
        nmpc_solve(p, NMPC_FROM_GUESS);
        fwrite(p->result, sizeof(double), NMPC_RESULT_HEADER + 11 * (size_t)p->steps + 8, stdout);
    }
}
