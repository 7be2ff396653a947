/* Feeds logs to an exported observer. All input and output is binary, in doubles.
 *
 * A log is its number of rows and the first estimate, then for each row: dt, age, ticks and the channels.
 * The time dt passes in so many ticks. For each row the output is the worst status and the estimates. */
#include <math.h>
#include <stdio.h>

#include "rig.h"

#ifdef LATE_ROWS
static rig_history history;
#define START(first) rig_history_init(&history, first)
#define TAKE(dt, age, row) rig_receive(&history, dt, age, row)
#define STATE (&history.now)
#else
static rig_state state;
#define START(first) rig_init(&state, first)
#define TAKE(dt, age, row) rig_step(&state, dt, row)
#define STATE (&state)
#endif

static int worse(int first, int second)
{
    return first < 0 || (second >= 0 && first > second) ? first : second;
}

int main(void)
{
    double head[1 + RIG_STATES], in[3 + RIG_CHANNELS], out[1 + RIG_ESTIMATES];
    REAL first[RIG_STATES], row[RIG_CHANNELS];

    while (fread(head, sizeof head, 1, stdin)) {
        for (int i = 0; i < RIG_STATES; i++) first[i] = (REAL)head[1 + i];
        START(first);
        for (int k = 0; k < (int)head[0] && fread(in, sizeof in, 1, stdin); k++) {
            const REAL tick = (REAL)(in[0] / in[2]);
            int status = 0, empty = 1;

            for (int c = 0; c < RIG_CHANNELS; c++) {
                row[c] = (REAL)in[3 + c];
                empty = empty && isnan(row[c]);
            }
            for (int i = 1; i < (int)in[2]; i++) status = worse(status, TAKE(tick, 0, NULL));
            out[0] = worse(status, TAKE(tick, (REAL)in[1], empty ? NULL : row));
            for (int i = 0; i < RIG_ESTIMATES; i++) out[1 + i] = rig_estimate(STATE)[i];
            fwrite(out, sizeof out, 1, stdout);
        }
    }
    return 0;
}
