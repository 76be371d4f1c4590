/* Firmware for the tests: it runs the commands on its input, and its UART is its output.
 *   v CHANNEL AGE VALUE    b CHANNEL AGE COUNT SAMPLE...    r (reboot) */
#include <stdio.h>

#include "rulmon_frame.h"

static void write_to(void *file, const uint8_t *bytes, size_t count) { fwrite(bytes, 1, count, file); }

int main(void) {
    static int16_t samples[65535];
    rulmon_sender sender;
    unsigned char channel;
    unsigned short count, i;
    unsigned age;
    float value;
    char command;

    rulmon_init(&sender, write_to, stdout);
    while (scanf(" %c", &command) == 1) {
        if (command == 'r') {
            rulmon_init(&sender, write_to, stdout);
        } else if (command == 'v' && scanf("%hhu %u %f", &channel, &age, &value) == 3) {
            rulmon_send_value(&sender, channel, age, value);
        } else if (command == 'b' && scanf("%hhu %u %hu", &channel, &age, &count) == 3) {
            for (i = 0; i < count; i++) {
                if (scanf("%hd", &samples[i]) != 1) return 1;
            }
            rulmon_send_burst(&sender, channel, age, samples, count);
        } else {
            return 1;
        }
    }
    return 0;
}
