// A module for the real SoapySDR library, under the names of two real ones. Each board has two
// receivers, half a wavelength apart, and hears a tone from 30 degrees.
//
// "uhd": as in SoapyUHD, the setters and the sensor reach only the first board, while device
// arguments reach all. A board on its own clock drifts. The reference is there for lock_s seconds.
// "bladerf": as in SoapyBladeRF with two channels, every read bears the stream's start time.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <thread>

namespace {
using SoapySDR::Kwargs;
using Strings = std::vector<std::string>;
using Seconds = std::chrono::duration<double>;
using std::chrono::steady_clock;

class Radio : public SoapySDR::Device {
    Kwargs args;
    double rate_hz = 1, center_hz = 1;
    long long start_ns = 0, count = 0;
    size_t packet = 4096;
    uint32_t seed = 1;
    steady_clock::time_point opened = steady_clock::now(), started;

    std::string arg(const std::string &key, const char *otherwise) const {
        return args.count(key) ? args.at(key) : otherwise;
    }
    double noise() { return int32_t(seed = seed * 1664525 + 1013904223) / 2e7; }

  public:
    explicit Radio(const Kwargs &given) : args(given) {}
    std::string getDriverKey() const override { return arg("type", "x300"); }
    size_t getNumChannels(int) const override { return args.count("addr1") ? 4 : 2; }
    Strings getStreamFormats(int, size_t) const override { return {"CS16"}; }
    Strings listClockSources() const override { return {"internal", "external"}; }
    Strings listTimeSources() const override { return listClockSources(); }
    Strings listSensors() const override { return {"ref_locked"}; }
    std::string readSensor(const std::string &) const override {
        Seconds age = steady_clock::now() - opened;
        return age.count() < std::stod(arg("lock_s", "1e9")) ? "true" : "false";
    }
    void setSampleRate(int, size_t, double value) override { rate_hz = value; }
    double getSampleRate(int, size_t) const override { return rate_hz; }
    void setFrequency(int, size_t, double value, const Kwargs &) override { center_hz = value; }
    double getFrequency(int, size_t) const override { return center_hz; }
    bool hasHardwareTime(const std::string &what) const override { return what.empty(); }
    long long getHardwareTime(const std::string &) const override { return 7e9; }

    SoapySDR::Stream *setupStream(int, const std::string &, const std::vector<size_t> &,
                                  const Kwargs &given) override {
        if (given.count("spp")) packet = std::stoul(given.at("spp"));
        if (packet == 0) throw std::runtime_error("spp must not be 0");
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    int activateStream(SoapySDR::Stream *, int, long long time_ns, size_t) override {
        start_ns = time_ns, count = 0, started = steady_clock::now();
        return 0;
    }
    int readStream(SoapySDR::Stream *, void *const *buffers, size_t length, int &flags,
                   long long &time_ns, long) override {
        length = std::min(length, packet);
        bool shared = arg("clock_source", "internal") == "external";
        for (size_t channel = 0; channel < getNumChannels(SOAPY_SDR_RX); channel++) {
            double step = channel > 1 && !shared ? 0.3001 : 0.3;
            auto *out = static_cast<int16_t *>(buffers[channel]);
            for (size_t at = 0; at < length; at++) {
                double phase = step * (count + at) + M_PI / 2 * channel;
                *out++ = 500 * std::cos(phase) + noise();
                *out++ = 500 * std::sin(phase) + noise();
            }
        }
        flags = SOAPY_SDR_HAS_TIME;
        time_ns = start_ns + (args["driver"] == "uhd" ? std::llround(count * 1e9 / rate_hz) : 0);
        count += length;
        std::this_thread::sleep_until(started + Seconds(count / rate_hz));
        return length;
    }
};

SoapySDR::KwargsList find(const Kwargs &args) { return {args}; }
SoapySDR::Device *make(const Kwargs &args) { return new Radio(args); }
SoapySDR::Registry usrp("uhd", find, make, SOAPY_SDR_ABI_VERSION);
SoapySDR::Registry blade("bladerf", find, make, SOAPY_SDR_ABI_VERSION);
}  // namespace
