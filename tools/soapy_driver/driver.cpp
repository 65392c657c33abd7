// The SoapySDR driver "pnctest". It passes every call to nodes/emulation/soapy_server.py, on 127.0.0.1 only.
// Build it with: make soapy-driver
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <arpa/inet.h>
#include <map>
#include <mutex>
#include <netinet/tcp.h>
#include <sstream>
#include <stdexcept>
#include <unistd.h>

namespace {

constexpr size_t MTU = 4096, SAMPLE_BYTES = 8;

class Connection {
public:
    explicit Connection(int port) : fd(socket(AF_INET, SOCK_STREAM, 0)) {
        sockaddr_in address{};
        address.sin_family = AF_INET;
        address.sin_port = htons(port);
        address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        const int on = 1;
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        if (connect(fd, reinterpret_cast<sockaddr *>(&address), sizeof address) || !(input = fdopen(fd, "r"))) {
            close(fd);
            throw std::runtime_error("no emulated device at that port");
        }
    }
    ~Connection() { fclose(input); }

    // Sends a line of words and any samples, and returns the reply's line.
    template <typename... Words> std::istringstream ask(const void *samples, size_t count, const Words &...words) {
        std::ostringstream line;
        line.precision(17);
        ((line << words << ' '), ...) << '\n';
        const std::string request = line.str() + std::string(static_cast<const char *>(samples), count * SAMPLE_BYTES);
        char reply[256];
        const std::lock_guard<std::mutex> held(mutex);
        if (send(fd, request.data(), request.size(), MSG_NOSIGNAL) != ssize_t(request.size()) ||
            !fgets(reply, sizeof reply, input))
            throw std::runtime_error("the emulated device has gone");
        return std::istringstream(reply);
    }
    template <typename... Words> double number(const Words &...words) { return first(ask("", 0, words...)); }

    void take(void *samples, size_t count) {
        if (fread(samples, SAMPLE_BYTES, count, input) != count) throw std::runtime_error("samples were cut short");
    }
    static double first(std::istringstream reply) {
        double value = 0;
        reply >> value;
        return value;
    }

private:
    int fd;
    FILE *input = nullptr;
    std::mutex mutex;
};

class Device : public SoapySDR::Device {
public:
    explicit Device(int port) : control(port), rx(port), tx(port) { control.number("MAKE"); }
    ~Device() override {
        try {
            control.number("UNMAKE");
        } catch (const std::exception &) {  // it has gone, which silences it too
        }
    }

    size_t getNumChannels(int way) const override { return way == SOAPY_SDR_RX || !has("receive_only"); }
    bool getFullDuplex(int, size_t) const override { return !has("half_duplex"); }
    // Always, as an RTL-SDR does, so that a host must look for better proof of timed transmission.
    bool hasHardwareTime(const std::string &) const override { return true; }

    void setSampleRate(int way, size_t, double hz) override { control.number("SET", way, "rate", hz); }
    double getSampleRate(int way, size_t) const override { return control.number("GET", way, "rate"); }
    void setFrequency(int way, size_t, double hz, const SoapySDR::Kwargs &) override {
        control.number("SET", way, "frequency", hz);
    }
    double getFrequency(int way, size_t) const override { return control.number("GET", way, "frequency"); }

    std::vector<std::string> listGains(int way, size_t) const override {
        std::vector<std::string> names;
        for (const auto &gain : gains(way)) names.push_back(gain.first);
        return names;
    }
    SoapySDR::Range getGainRange(int way, size_t, const std::string &name) const override {
        return {0, gains(way).at(name)};
    }
    void setGain(int way, size_t, const std::string &name, double db) override {
        if (db < 0 || db > gains(way).at(name)) throw std::runtime_error("that gain is out of range");
        control.number("SET", way, name, db);
    }
    double getGain(int way, size_t, const std::string &name) const override { return control.number("GET", way, name); }

    SoapySDR::Stream *setupStream(int way, const std::string &format, const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &) override {
        if (format != "CF32" || !getNumChannels(way)) throw std::runtime_error("no such stream");
        return reinterpret_cast<SoapySDR::Stream *>(way == SOAPY_SDR_RX ? &rx : &tx);
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return MTU; }
    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override { return turn(stream, 1); }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override { return turn(stream, 0); }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t count, int &flags, long long &timeNs,
                   long timeoutUs) override {
        int result = 0;
        rx.ask("", 0, "READ", count, timeoutUs) >> result >> flags >> timeNs;
        if (result > 0) rx.take(buffers[0], result);
        return result;
    }
    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t count, int &flags, long long timeNs,
                    long timeoutUs) override {
        return Connection::first(tx.ask(buffers[0], count, "WRITE", count, flags, timeNs, timeoutUs));
    }
    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long) override { return tx.number("STATUS"); }

private:
    bool has(const char *trait) const { return control.number("HAS", trait); }
    int turn(SoapySDR::Stream *stream, int on) {
        return control.number("ACTIVE", static_cast<void *>(stream) == &rx ? SOAPY_SDR_RX : SOAPY_SDR_TX, on);
    }
    std::map<std::string, double> gains(int way) const {
        std::map<std::string, double> most;
        std::string name;
        for (auto reply = control.ask("", 0, "GAINS", way); reply >> name;) reply >> most[name];
        return most;
    }

    mutable Connection control;
    Connection rx, tx;
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &arguments) {
    return arguments.count("port") ? SoapySDR::KwargsList{arguments} : SoapySDR::KwargsList{};
}
SoapySDR::Device *make(const SoapySDR::Kwargs &arguments) { return new Device(std::stoi(arguments.at("port"))); }

const SoapySDR::Registry registration("pnctest", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
