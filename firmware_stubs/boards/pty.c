/* A simulated board on a pseudo-terminal, whose path it prints. Its actuator is ideal.
 * Usage: pty flow_generator | cpap | co2_dosing | paw_output */
#define _XOPEN_SOURCE 700

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "vh_firmware.h"

static vh_board board = {
    .unit_id = 1u,
    .baud = 115200u,
    .emulated = true,
    .min_pressure_cmh2o = -200.0f,
    .max_pressure_cmh2o = 200.0f,
    .max_flow_ml_s = 10000.0f,
    .stroke_ml = 10000.0f,
    .max_co2_ml_min = 5000.0f,
};
static int line;
static float output, position_ml = 500.0f;
static uint32_t moved_us;

uint32_t vh_board_micros(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000000u + (uint32_t)(now.tv_nsec / 1000);
}

bool vh_board_receive(uint8_t *byte)
{
    return read(line, byte, 1u) == 1;
}

void vh_board_send(const uint8_t *bytes, size_t count)
{
    if (write(line, bytes, count) < 0) {
        perror("a reply was lost");
    }
}

bool vh_board_sense(vh_readings *readings)
{
    const bool piston = board.kind == VH_KIND_FLOW_GENERATOR;
    const bool dosing = board.kind == VH_KIND_CO2_DOSING;
    const uint32_t now_us = vh_board_micros();

    position_ml += output * (float)(now_us - moved_us) * 1e-6f;
    moved_us = now_us;
    readings->flow_ml_s = piston ? output : board.kind == VH_KIND_CPAP ? 0.0f : VH_NO_VALUE;
    readings->paw_cmh2o = piston ? 0.0f : dosing ? VH_NO_VALUE : output;
    readings->position_ml = piston ? position_ml : VH_NO_VALUE;
    readings->co2_ml_min = dosing ? output : VH_NO_VALUE;
    return true;
}

void vh_board_drive(float setpoint)
{
    output = setpoint;
}

void vh_board_go_safe(void)
{
    output = 0.0f;
}

bool vh_board_has_fault(void)
{
    return false;
}

bool vh_board_find_reference(void)
{
    return true;
}

/* The far end stays open here too, so that hosts can come and go. */
static bool open_line(void)
{
    struct termios raw;
    int far_end;

    line = posix_openpt(O_RDWR | O_NOCTTY);
    if (line < 0 || grantpt(line) != 0 || unlockpt(line) != 0) {
        return false;
    }
    far_end = open(ptsname(line), O_RDWR | O_NOCTTY);
    if (far_end < 0 || tcgetattr(far_end, &raw) != 0) {
        return false;
    }
    raw.c_iflag = raw.c_oflag = raw.c_lflag = 0u;
    return tcsetattr(far_end, TCSANOW, &raw) == 0 && fcntl(line, F_SETFL, O_NONBLOCK) == 0;
}

int main(int argc, char **argv)
{
    static const char *const kinds[] = {
        [VH_KIND_FLOW_GENERATOR] = "flow_generator",
        [VH_KIND_CPAP] = "cpap",
        [VH_KIND_CO2_DOSING] = "co2_dosing",
        [VH_KIND_PAW_OUTPUT] = "paw_output",
    };
    static vh_firmware firmware;

    for (unsigned kind = VH_KIND_FLOW_GENERATOR; argc == 2 && kind <= VH_KIND_PAW_OUTPUT; kind++) {
        if (strcmp(argv[1], kinds[kind]) == 0) {
            board.kind = (vh_kind)kind;
        }
    }
    if (board.kind == 0) {
        fputs("Usage: pty flow_generator | cpap | co2_dosing | paw_output\n", stderr);
        return 2;
    }
    if (!open_line()) {
        perror("Cannot open a pseudo-terminal");
        return 3;
    }
    puts(ptsname(line));
    fflush(stdout);
    vh_start(&firmware, &board);
    for (;;) {
        struct pollfd waiting = {.fd = line, .events = POLLIN};

        poll(&waiting, 1u, 1);
        vh_poll(&firmware);
    }
}
