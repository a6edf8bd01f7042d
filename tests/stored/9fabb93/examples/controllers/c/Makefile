ventilator: modbus.c ventilator.c ventilator.h
	$(CC) -O2 -Wall -Wextra -o $@ modbus.c ventilator.c -lm
