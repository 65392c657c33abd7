// The SoapySDR driver "pnctest". It passes every call to nodes/emulation/soapy_server.py, on 127.0.0.1 only.
// Each family's behaviour is there too, in lime.py, lime_ng.py, usrp.py and bladerf.py.
// Build it with: make soapy-driver
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <arpa/inet.h>
#include <cstring>
#include <mutex>
#include <netinet/tcp.h>
#include <sstream>
#include <stdexcept>
#include <unistd.h>

// Raise it with PROTOCOL in soapy_server.py, so that a stale build is refused.
extern "C" int pnctest_protocol() { return 3; }

namespace {

constexpr size_t SAMPLE_BYTES = 8;

struct Gone : std::runtime_error {
    Gone() : std::runtime_error("the emulated device has gone") {}
};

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
            throw Gone();
        if (reply[0] == '!') throw std::runtime_error(std::string(reply + 1, strcspn(reply + 1, "\n")));
        return std::istringstream(reply);
    }
    template <typename... Words> double number(const Words &...words) { return first(ask("", 0, words...)); }

    void take(void *samples, size_t count) {
        if (fread(samples, SAMPLE_BYTES, count, input) != count) throw Gone();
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
    Device(int port, const SoapySDR::Kwargs &arguments) : control(port), rx(port), tx(port) {
        control.number("MAKE", SoapySDR::KwargsToString(arguments));
        goesQuiet = has("goes_quiet");
    }
    ~Device() override {
        try {
            control.number("UNMAKE");
        } catch (const std::exception &) {  // it has gone, which silences it too
        }
    }

    std::string getHardwareKey() const override {
        std::string name;
        std::getline(control.ask("", 0, "HARDWARE"), name);
        return name;
    }
    size_t getNumChannels(int way) const override { return way == SOAPY_SDR_RX || !has("receive_only"); }
    bool getFullDuplex(int, size_t) const override { return !has("half_duplex"); }
    // Always, as an RTL-SDR does, so that a host must look for better proof of timed transmission.
    bool hasHardwareTime(const std::string &) const override { return true; }
    long long getHardwareTime(const std::string &) const override {
        long long timeNs = 0;
        control.ask("", 0, "TIME") >> timeNs;
        return timeNs;
    }

    void setSampleRate(int way, size_t, double hz) override { control.number("SET", way, "rate", hz); }
    double getSampleRate(int way, size_t) const override { return control.number("GET", way, "rate"); }
    void setFrequency(int way, size_t, double hz, const SoapySDR::Kwargs &) override {
        control.number("SET", way, "frequency", hz);
    }
    double getFrequency(int way, size_t) const override { return control.number("GET", way, "frequency"); }

    void setBandwidth(int way, size_t, double hz) override { control.number("SET", way, "bandwidth", hz); }
    double getBandwidth(int way, size_t) const override { return control.number("GET", way, "bandwidth"); }
    SoapySDR::RangeList getBandwidthRange(int way, size_t) const override { return {range(way, "bandwidth")}; }
    std::vector<std::string> listAntennas(int way, size_t) const override { return names("ANTENNAS", way); }

    void setGainMode(int way, size_t, bool automatic) override { control.number("SET", way, "agc", automatic); }
    bool getGainMode(int way, size_t) const override { return control.number("GET", way, "agc"); }
    std::vector<std::string> listGains(int way, size_t) const override { return names("GAINS", way); }
    SoapySDR::Range getGainRange(int way, size_t) const override { return range(way, "gain"); }
    SoapySDR::Range getGainRange(int way, size_t, const std::string &name) const override { return range(way, name); }
    void setGain(int way, size_t, double db) override { control.number("SET", way, "gain", db); }
    void setGain(int way, size_t, const std::string &name, double db) override { control.number("SET", way, name, db); }
    double getGain(int way, size_t) const override { return control.number("GET", way, "gain"); }
    double getGain(int way, size_t, const std::string &name) const override { return control.number("GET", way, name); }

    void writeSetting(const std::string &key, const std::string &value) override {
        control.number("SETTING", key, value);
    }
    std::string readSetting(const std::string &key) const override {
        std::string value;
        control.ask("", 0, "SETTING", key) >> value;
        return value;
    }
    std::vector<std::string> listRegisterInterfaces() const override { return names("CHIPS"); }
    void writeRegister(const std::string &chip, unsigned address, unsigned value) override {
        control.number("REGISTER", chip, address, value);
    }
    unsigned readRegister(const std::string &chip, unsigned address) const override {
        return control.number("REGISTER", chip, address);
    }

    SoapySDR::Stream *setupStream(int way, const std::string &format, const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &arguments) override {
        if (format != "CF32" || !getNumChannels(way)) throw std::runtime_error("no such stream");
        control.number("SETUP", way, SoapySDR::KwargsToString(arguments));
        return reinterpret_cast<SoapySDR::Stream *>(way == SOAPY_SDR_RX ? &rx : &tx);
    }
    void closeStream(SoapySDR::Stream *stream) override { control.number("CLOSE", wayOf(stream)); }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return control.number("MTU"); }
    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override { return turn(stream, 1); }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override { return turn(stream, 0); }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t count, int &flags, long long &timeNs,
                   long timeoutUs) override {
        try {
            int result = 0;
            rx.ask("", 0, "READ", count, timeoutUs) >> result >> flags >> timeNs;
            if (result > 0) rx.take(buffers[0], result);
            return result;
        } catch (const Gone &) {
            if (!goesQuiet) throw;
            usleep(timeoutUs);
            return SOAPY_SDR_TIMEOUT;
        }
    }
    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t count, int &flags, long long timeNs,
                    long timeoutUs) override {
        try {
            return Connection::first(tx.ask(buffers[0], count, "WRITE", count, flags, timeNs, timeoutUs));
        } catch (const Gone &) {
            if (!goesQuiet) throw;
            return count;
        }
    }
    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long) override { return tx.number("STATUS"); }

private:
    bool has(const char *trait) const { return control.number("HAS", trait); }
    int wayOf(SoapySDR::Stream *stream) { return static_cast<void *>(stream) == &rx ? SOAPY_SDR_RX : SOAPY_SDR_TX; }
    int turn(SoapySDR::Stream *stream, int on) { return control.number("ACTIVE", wayOf(stream), on); }
    template <typename... Words> std::vector<std::string> names(const Words &...words) const {
        std::vector<std::string> found;
        std::string name;
        for (auto reply = control.ask("", 0, words...); reply >> name;) found.push_back(name);
        return found;
    }
    SoapySDR::Range range(int way, const std::string &name) const {
        double least = 0, most = 0;
        control.ask("", 0, "RANGE", way, name) >> least >> most;
        return {least, most};
    }

    bool goesQuiet;  // without its cable, its streams give no error
    mutable Connection control;
    Connection rx, tx;
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &arguments) {
    return arguments.count("port") ? SoapySDR::KwargsList{arguments} : SoapySDR::KwargsList{};
}
SoapySDR::Device *make(const SoapySDR::Kwargs &arguments) {
    return new Device(std::stoi(arguments.at("port")), arguments);
}

const SoapySDR::Registry registration("pnctest", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
