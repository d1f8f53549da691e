// What the HTTP transport and the API know of each other. It has no sockets in it, so `egang run`
// calls the same API in its own process.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "shared/utilities/memory_budget.hpp"

namespace egang {

// A body counts against the bodies' own allowance, and against the process's budget.
struct BodyMemory {
  Reservation allowance;
  Reservation budget;
};

constexpr size_t kMaxBodyBytes = size_t{4} << 20;
constexpr size_t kMaxBodyBytesWithPictures = size_t{48} << 20;

struct HttpRequest {
  std::string method;
  std::string path;
  std::string body{};
  std::optional<uid_t> caller{};  // as the kernel vouches for it
  bool over_tcp = false;
  bool has_body = false;  // known from the header
  std::shared_ptr<BodyMemory> body_memory{};
  std::string host{};
  bool wants_anthropics = false;  // it names a version of that API
  bool accepts_html = false;
  std::string authorization{};
  std::string api_key{};
  std::optional<std::string> origin{};  // a web page's
  std::string asked_headers{};          // in a preflight

  // What handlers have found out.
  std::optional<uint32_t> key{};  // which of the daemon's API keys it has
  bool has_named_origin = false;
  size_t most_body_bytes = kMaxBodyBytes;
};

// With what OpenAI's error object needs.
struct Refusal {
  unsigned status;
  std::string message;
  std::string param{};
  std::string code{};
};

// While a reply of these types has nothing to say, the connection sends its heartbeat.
constexpr std::string_view kEventStream = "text/event-stream";
constexpr std::string_view kJsonLines = "application/x-ndjson";
constexpr std::string_view kIdleComment = ": keep-alive\n\n";

using HttpHeaders = std::vector<std::pair<std::string, std::string>>;

// The status and headers count in a reply's first part only.
struct ReplyPart {
  unsigned status = 200;
  std::string_view content_type = "application/json";
  HttpHeaders headers{};
  std::string body{};
  bool last = true;
};

// An answer that may take time. Destroying it abandons the work behind it.
class Reply {
 public:
  virtual ~Reply() = default;

  // The next part, or nothing if there is none yet. It never blocks.
  virtual std::optional<ReplyPart> poll() = 0;

  // After poll() has returned nothing: an fd that becomes readable when it is worth calling again.
  virtual int notifier() const = 0;

  // For a stream that has begun, and has had nothing to say for a while.
  virtual std::string heartbeat() { return std::string(kIdleComment); }
};

inline std::unique_ptr<Reply> ready(ReplyPart part) {
  class ReadyReply final : public Reply {
   public:
    explicit ReadyReply(ReplyPart whole) : whole_(std::move(whole)) {}

    std::optional<ReplyPart> poll() override { return whole_; }
    int notifier() const override { return -1; }

   private:
    ReplyPart whole_;
  };
  return std::make_unique<ReadyReply>(std::move(part));
}

class HttpHandler {
 public:
  virtual ~HttpHandler() = default;

  // Sees the header before the body is read. If it returns an answer, the body never is.
  virtual std::optional<ReplyPart> screen(HttpRequest& /*request*/) { return std::nullopt; }

  // It runs on the thread that serves every connection, so it leaves long work to the reply.
  virtual std::unique_ptr<Reply> handle(HttpRequest request) = 0;

  // Every refusal goes through it, also that of a request of which only a part has arrived.
  virtual ReplyPart refuse(const HttpRequest& request, const Refusal& refusal) = 0;
};

// Takes a reply's body as it arrives, cut anywhere.
using BodySink = std::function<void(unsigned status, std::string_view bytes)>;

}  // namespace egang
