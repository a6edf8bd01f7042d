/* Runs the controller as a Modbus TCP client of the bench, whose port is the last argument.
 *
 *     make && hil check trigger --fast --controller exec:./ventilator
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "ventilator.h"

enum { READ = 4, WRITE = 16, INPUTS_AT = 200, OUTPUTS_AT = 16, UNIT = 1 };

/* Between 32-bit values in memory and on the wire, either way. */
static void turn(void *to, const void *from, size_t size) {
    for (size_t at = 0; at < size; at += 4) {
        uint32_t word;
        memcpy(&word, (const char *)from + at, 4);
        word = htonl(word);
        memcpy((char *)to + at, &word, 4);
    }
}

/* Reads into `values` or writes them. The bench hangs up when the run is over. */
static void ask(int bench, int function, int address, void *values, size_t size) {
    size_t length = function == WRITE ? 7 + size : 6;
    uint8_t frame[262] = {
        0, 0, 0, 0, 0, length, UNIT, function, address >> 8, address & 255, 0, size / 2, size,
    };
    if (function == WRITE) turn(frame + 13, values, size);
    if (send(bench, frame, 6 + length, 0) < 0 || recv(bench, frame, 6, MSG_WAITALL) != 6) exit(0);
    if (recv(bench, frame + 6, frame[5], MSG_WAITALL) != frame[5] || frame[7] != function) exit(1);
    if (function == READ) turn(values, frame + 9, size);
}

int main(int count, char **arguments) {
    int bench = socket(AF_INET, SOCK_STREAM, 0), on = 1;
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    address.sin_port = htons(atoi(arguments[count - 1]));
    if (count < 2 || connect(bench, (struct sockaddr *)&address, sizeof address)) {
        fputs("Let the bench start this, with --controller exec:./ventilator\n", stderr);
        return 1;
    }
    setsockopt(bench, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);

    Ventilator ventilator;
    HilInputs now;
    ventilator_start(&ventilator);
    for (;;) {
        ask(bench, READ, INPUTS_AT, &now, sizeof now);
        if (!ventilator_step(&ventilator, &now)) {
            fprintf(stderr, "This example has no mode %g.\n", now.set_mode);
            return 1;
        }
        ask(bench, WRITE, OUTPUTS_AT, &ventilator.out, sizeof ventilator.out);
    }
}
