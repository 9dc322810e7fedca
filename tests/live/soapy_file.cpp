// A SoapySDR driver for the tests. It transmits into a file and receives from one, in real time.
// With overflow=1 it loses 0.2 s of input, 0.5 s in.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <chrono>
#include <cstdio>
#include <cstring>
#include <thread>

using namespace SoapySDR;
using Clock = std::chrono::steady_clock;

class FileDevice : public Device {
    Kwargs args;
    FILE *file = nullptr;
    double rate = 1e6, centre = 0, samples = 0;
    Clock::time_point start;

    int pace(size_t count) {
        samples += count;
        std::this_thread::sleep_until(start + std::chrono::duration<double>(samples / rate));
        return count;
    }

public:
    explicit FileDevice(const Kwargs &args) : args(args) {}
    size_t getNumChannels(int) const override { return 1; }
    RangeList getSampleRateRange(int, size_t) const override { return {Range(1e6, 4e6)}; }
    RangeList getFrequencyRange(int, size_t) const override { return {Range(1e5, 1e9)}; }
    void setSampleRate(int, size_t, double value) override { rate = value; }
    double getSampleRate(int, size_t) const override { return rate; }
    void setFrequency(int, size_t, double value, const Kwargs &) override { centre = value; }
    double getFrequency(int, size_t) const override { return centre; }

    Stream *setupStream(int direction, const std::string &, const std::vector<size_t> &, const Kwargs &) override {
        file = fopen(args["path"].c_str(), direction == SOAPY_SDR_TX ? "wb" : "rb");
        return reinterpret_cast<Stream *>(this);
    }

    int activateStream(Stream *, int, long long, size_t) override {
        start = Clock::now();
        return 0;
    }

    int writeStream(Stream *, const void *const *buffers, size_t count, int &, long long, long) override {
        fwrite(buffers[0], 8, count, file);
        fflush(file);
        return pace(count);
    }

    int readStream(Stream *, void *const *buffers, size_t count, int &, long long &, long) override {
        if (samples > 0.5 * rate && args.erase("overflow")) {
            fseek(file, 8L * pace(0.2 * rate), SEEK_CUR);
            return SOAPY_SDR_OVERFLOW;
        }
        size_t got = fread(buffers[0], 8, count, file);
        memset(static_cast<char *>(buffers[0]) + 8 * got, 0, 8 * (count - got));
        return pace(count);
    }
};

static Registry registry(
    "file", [](const Kwargs &args) { return args.count("path") ? KwargsList{args} : KwargsList{}; },
    [](const Kwargs &args) -> Device * { return new FileDevice(args); }, SOAPY_SDR_ABI_VERSION);
