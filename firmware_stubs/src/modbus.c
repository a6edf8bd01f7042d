/* A Modbus RTU server for functions 3, 4, 6, 16 and 23.
 *
 * After each silent interval it looks for a request that ends at the last byte heard. Noise before a
 * request then costs nothing, and one that a USB adapter has split is answered when it is whole.
 */
#include "vh_firmware.h"

#define FORGET_US 200000ul
#define MOST_READ 125u

enum { READ_HOLDING = 3, READ_INPUT = 4, WRITE_ONE = 6, WRITE_MANY = 16, READ_WRITE = 23 };

static unsigned word_at(const uint8_t *bytes)
{
    return (unsigned)bytes[0] << 8 | bytes[1];
}

static unsigned crc16(const uint8_t *bytes, size_t count)
{
    unsigned crc = 0xFFFFu;

    for (size_t i = 0u; i < count; i++) {
        crc ^= bytes[i];
        for (unsigned bit = 0u; bit < 8u; bit++) {
            crc = (crc >> 1) ^ ((crc & 1u) != 0u ? 0xA001u : 0u);
        }
    }
    return crc;
}

/* 3.5 characters of 11 bits, which the specification fixes at 1.75 ms above 19200 baud. */
static uint32_t silence_us(uint32_t baud)
{
    return baud > 19200u ? 1750u : 38500000u / baud;
}

static bool has_right_size(const uint8_t *frame, size_t size, bool alone)
{
    switch (frame[1]) {
    case READ_HOLDING:
    case READ_INPUT:
    case WRITE_ONE:
        return size == 8u;
    case WRITE_MANY:
        return size > 6u && size == 9u + frame[6];
    case READ_WRITE:
        return size > 10u && size == 13u + frame[10];
    default:
        return alone && frame[1] < 0x80u;
    }
}

/* `fields` is an address, a count, a byte count and the data. */
static vh_exception write_many(vh_device *device, const uint8_t *fields, uint32_t now_us)
{
    const unsigned count = word_at(fields + 2);

    if (count == 0u || count > MOST_READ || fields[4] != 2u * count) {
        return VH_ILLEGAL_VALUE;
    }
    return vh_registers_write(device, word_at(fields), count, fields + 5, now_us);
}

static vh_exception serve(vh_device *device, const uint8_t *request, uint8_t *reply, size_t *size,
                          uint32_t now_us)
{
    const uint8_t function = request[1];
    unsigned count;

    if (function == WRITE_ONE || function == WRITE_MANY) {
        for (*size = 2u; *size < 6u; ++*size) {
            reply[*size] = request[*size];
        }
        return function == WRITE_MANY
                   ? write_many(device, request + 2, now_us)
                   : vh_registers_write(device, word_at(request + 2), 1u, request + 4, now_us);
    }
    if (function != READ_HOLDING && function != READ_INPUT && function != READ_WRITE) {
        return VH_ILLEGAL_FUNCTION;
    }
    count = word_at(request + 4);
    if (count == 0u || count > MOST_READ) {
        return VH_ILLEGAL_VALUE;
    }
    if (function == READ_WRITE) {
        const vh_exception refused = write_many(device, request + 6, now_us);
        if (refused != VH_ACCEPTED) {
            return refused;
        }
    }
    reply[2] = (uint8_t)(2u * count);
    *size = 3u + 2u * count;
    return vh_registers_read(device, word_at(request + 2), count, reply + 3);
}

static void answer(vh_modbus *modbus, vh_device *device, const uint8_t *request, uint32_t now_us)
{
    uint8_t *reply = modbus->reply;
    size_t size = 0u;
    const vh_exception refused = serve(device, request, reply, &size, now_us);
    unsigned crc;

    reply[0] = request[0];
    reply[1] = request[1];
    if (refused != VH_ACCEPTED) {
        reply[1] |= 0x80u;
        reply[2] = (uint8_t)refused;
        size = 3u;
    }
    crc = crc16(reply, size);
    reply[size] = (uint8_t)crc;
    reply[size + 1u] = (uint8_t)(crc >> 8);
    vh_board_send(reply, size + 2u);
}

static void take(vh_modbus *modbus, uint8_t byte)
{
    if (modbus->received == VH_LONGEST_FRAME) {
        modbus->received = VH_LONGEST_FRAME / 2u;
        for (size_t i = 0u; i < modbus->received; i++) {
            modbus->request[i] = modbus->request[i + modbus->received];
        }
    }
    modbus->request[modbus->received++] = byte;
}

void vh_modbus_poll(vh_modbus *modbus, vh_device *device, uint32_t now_us)
{
    uint8_t byte;

    /* The loop is bounded, so that a flood of bytes cannot starve the watchdog. */
    for (size_t taken = 0u; taken < VH_LONGEST_FRAME && vh_board_receive(&byte); taken++) {
        take(modbus, byte);
        modbus->heard_us = now_us;
        modbus->examined = false;
    }
    if (now_us - modbus->heard_us < silence_us(device->board->baud)) {
        return;
    }
    for (size_t start = 0u; !modbus->examined && start + 4u <= modbus->received; start++) {
        const uint8_t *frame = modbus->request + start;
        const size_t size = modbus->received - start;

        /* The CRC of a frame that ends in its own CRC is zero. */
        if (frame[0] == device->board->unit_id && has_right_size(frame, size, start == 0u) &&
            crc16(frame, size) == 0u) {
            answer(modbus, device, frame, now_us);
            modbus->received = 0u;
        }
    }
    modbus->examined = true;
    if (now_us - modbus->heard_us >= FORGET_US) {
        modbus->received = 0u;
    }
}
