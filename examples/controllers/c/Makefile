# `make` builds the controller twice: as a shared library, and as a program that speaks Modbus.
CFLAGS ?= -O2 -Wall -Wextra
SOURCES = ventilator.c sensors.c leak.c alarms.c
HEADERS = ventilator.h hil_controller.h

all: ventilator.so ventilator

ventilator.so: library.c $(SOURCES) $(HEADERS)
	$(CC) $(CFLAGS) -shared -fPIC -fvisibility=hidden -o $@ library.c $(SOURCES) -lm

ventilator: modbus.c $(SOURCES) $(HEADERS)
	$(CC) $(CFLAGS) -o $@ modbus.c $(SOURCES) -lm

.PHONY: all
