// Clocks the Verilated design. It knows pins only: nothing here understands a byte or a problem.
// In: a 32-bit count, then that many levels of rx. Out: for each, tx | busy << 1 after the clock's edge.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <vector>

#include "Vlabctl_solver.h"
#include "verilated.h"

int main(int, char** argv) {
    VerilatedContext context;
    context.threads(1);
    context.randReset(2);  // memories wake up full of noise, which a correct design never reads
    context.randSeed(1);
    Vlabctl_solver top{&context};
    top.bit_cycles = std::atoi(argv[1]);
#ifdef MEMORY_WORDS
    std::vector<uint32_t> words(MEMORY_WORDS, 0xA5C3965Au), in_flight(MEMORY_LATENCY);
    size_t slot = 0;
#endif
    std::vector<uint8_t> pins;
    for (uint32_t count; std::fread(&count, sizeof count, 1, stdin) == 1 && count;) {
        pins.resize(count);
        if (std::fread(pins.data(), 1, count, stdin) != count) break;
        for (uint8_t& level : pins) {
            top.rx = level;
            top.clk = 0;
            top.eval();
#ifdef MEMORY_WORDS
            in_flight[slot] = words[top.memory_read_address];
            slot = (slot + 1) % MEMORY_LATENCY;
            if (top.memory_write) words[top.memory_write_address] = top.memory_write_data;
#endif
            top.clk = 1;
            top.eval();
#ifdef MEMORY_WORDS
            top.memory_read_data = in_flight[slot];
#endif
            level = top.tx | top.busy << 1;
        }
        std::fwrite(pins.data(), 1, count, stdout);
        std::fflush(stdout);
    }
}
