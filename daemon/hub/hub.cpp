#include "daemon/hub/hub.hpp"

#include <curl/curl.h>

#include <array>
#include <chrono>
#include <exception>
#include <memory>
#include <nlohmann/json.hpp>
#include <thread>

#include "daemon/hub/hf_settings.hpp"
#include "shared/utilities/environment.hpp"

namespace egang {
namespace {

constexpr long kPatienceSeconds = 60;
constexpr size_t kMaxListingBytes = size_t{64} << 20;
constexpr int kMaxPages = 100;
// For one request. The hub counts its limits over five minutes.
constexpr std::chrono::seconds kMostWaiting{360};
constexpr int kMostWaits = 5;

struct Transfer {
  CURL* curl;
  const HubRepository::Sink& sink;
  uint64_t from;
  uint64_t end;
  uint64_t received = 0;
  bool has_enough = false;
  std::exception_ptr failure{};

  long status() const {
    long code = 0;
    curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &code);
    return code;
  }
};

size_t receive(char* bytes, size_t /*one*/, size_t count, void* context) noexcept {
  Transfer& transfer = *static_cast<Transfer*>(context);
  try {
    const uint64_t offset = (transfer.status() == 206 ? transfer.from : 0) + transfer.received;
    transfer.has_enough = offset >= transfer.end;
    if (transfer.has_enough) {
      return 0;
    }
    transfer.sink(offset, {bytes, count});
    transfer.received += count;
    return count;
  } catch (...) {
    transfer.failure = std::current_exception();
    return 0;
  }
}

std::string next_page(std::string_view link) {
  const size_t end = link.find(">; rel=\"next\"");
  const size_t start = link.rfind('<', end) + 1;
  return end == std::string_view::npos ? "" : std::string(link.substr(start, end - start));
}

class NotFound : public HubError {
 public:
  using HubError::HubError;
};

// An answer with a Retry-After header.
struct Busy : std::exception {
  Busy(long code, std::chrono::seconds time) : status(code), wait(time) {}

  long status;
  std::chrono::seconds wait;
};

}  // namespace

HubRepository::HubRepository(const HubName& name)
    : name_(name.repository),
      revision_(name.revision),
      endpoint_(hub_endpoint()),
      token_(hub_token()) {}

std::vector<HubFile> HubRepository::list() const {
  try {
    return list_pages("?recursive=true");
  } catch (const NotFound&) {
    // A mirror may list only the top folder, where most repositories keep their model.
    return list_pages("");
  }
}

std::vector<HubFile> HubRepository::list_pages(std::string_view query) const {
  std::vector<HubFile> files;
  std::string url = fmt::format("{}/api/models/{}/tree/{}{}", endpoint_, escape(name_, "/"),
                                escape(revision_), query);
  // The token goes to the endpoint alone.
  for (int page = 0; page < kMaxPages && url.starts_with(endpoint_ + "/"); ++page) {
    std::string text;
    url = next_page(get(url, [&](uint64_t /*offset*/, std::string_view bytes) {
      text += bytes;
      if (text.size() > kMaxListingBytes) {
        throw Error("the hub's list of the files of {} does not end.", name_);
      }
    }));
    // A mirror may pass on the hub's own link.
    if (url.starts_with(std::string(kHub) + "/")) {
      url.replace(0, kHub.size(), endpoint_);
    }
    try {
      for (const nlohmann::json& entry : nlohmann::json::parse(text)) {
        const bool large = entry.contains("lfs");
        if (entry.at("type") == "file" && is_safe_path(entry.at("path").get<std::string>())) {
          files.push_back({entry.at("path"), entry.at("size"),
                           (large ? entry.at("lfs") : entry).at("oid"), large});
        }
      }
    } catch (const nlohmann::json::exception&) {
      throw Error("{} does not answer as the hub does. Check HF_ENDPOINT.", endpoint_);
    }
  }
  if (!url.empty()) {
    throw Error("the hub's list of the files of {} goes on at {}, which is not followed.", name_,
                url);
  }
  return files;
}

void HubRepository::fetch(const HubFile& file, uint64_t from, uint64_t end,
                          const Sink& sink) const {
  get(fmt::format("{}/{}/resolve/{}/{}", endpoint_, escape(name_, "/"), escape(revision_),
                  escape(file.path, "/")),
      sink, from, end);
}

std::string HubRepository::get(const std::string& url, const Sink& sink, uint64_t from,
                               uint64_t end) const {
  std::chrono::seconds waited{0};
  for (int waits = 0;; ++waits) {
    try {
      return get_once(url, sink, from, end);
    } catch (const Busy& busy) {
      if (waits == kMostWaits || busy.wait > kMostWaiting - waited) {
        throw HubError("{} answers with status {} for {}. Try again in {} s.", endpoint_,
                       busy.status, name_, busy.wait.count());
      }
      fmt::print(stderr, "The hub is busy (status {}). Waiting {} s, as it asks.\n", busy.status,
                 busy.wait.count());
      std::this_thread::sleep_for(busy.wait);
      waited += busy.wait;
    }
  }
}

std::string HubRepository::get_once(const std::string& url, const Sink& sink, uint64_t from,
                                    uint64_t end) const {
  const std::unique_ptr<CURL, void (*)(CURL*)> handle(curl_easy_init(), curl_easy_cleanup);
  CURL* curl = handle.get();
  Transfer transfer{.curl = curl, .sink = sink, .from = from, .end = end};
  std::array<char, CURL_ERROR_SIZE> cause{};
  curl_easy_setopt(curl, CURLOPT_URL, url.c_str());
  curl_easy_setopt(curl, CURLOPT_PROTOCOLS_STR, "http,https");
  curl_easy_setopt(curl, CURLOPT_REDIR_PROTOCOLS_STR,
                   url.starts_with("https") ? "https" : "http,https");
  curl_easy_setopt(curl, CURLOPT_FOLLOWLOCATION, 1L);
  curl_easy_setopt(curl, CURLOPT_MAXREDIRS, 10L);
  curl_easy_setopt(curl, CURLOPT_FAILONERROR, 1L);
  curl_easy_setopt(curl, CURLOPT_USERAGENT, "egang");
  curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, kPatienceSeconds);
  curl_easy_setopt(curl, CURLOPT_LOW_SPEED_LIMIT, 1L);
  curl_easy_setopt(curl, CURLOPT_LOW_SPEED_TIME, kPatienceSeconds);
  curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, cause.data());
  curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, receive);
  curl_easy_setopt(curl, CURLOPT_WRITEDATA, &transfer);
  if (from > 0 || end != UINT64_MAX) {
    const std::string last = end != UINT64_MAX ? std::to_string(end - 1) : "";
    curl_easy_setopt(curl, CURLOPT_RANGE, fmt::format("{}-{}", from, last).c_str());
  }
  if (!token_.empty()) {
    // libcurl keeps it from any other host that it is redirected to.
    curl_easy_setopt(curl, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
    curl_easy_setopt(curl, CURLOPT_XOAUTH2_BEARER, token_.c_str());
  }
  if (const std::string bundle = environment("SSL_CERT_FILE"); !bundle.empty()) {
    curl_easy_setopt(curl, CURLOPT_CAINFO, bundle.c_str());
  }

  const CURLcode code = curl_easy_perform(curl);
  if (transfer.failure) {
    std::rethrow_exception(transfer.failure);
  }
  if (curl_header* unused = nullptr;
      (transfer.status() == 429 || transfer.status() >= 500) &&
      curl_easy_header(curl, "Retry-After", 0, CURLH_HEADER, -1, &unused) == CURLHE_OK) {
    curl_off_t seconds = 0;
    curl_easy_getinfo(curl, CURLINFO_RETRY_AFTER, &seconds);
    throw Busy(transfer.status(), std::chrono::seconds(std::max<curl_off_t>(seconds, 1)));
  }
  if (transfer.status() >= 400) {
    refuse(transfer.status());
  }
  if (code != CURLE_OK && !transfer.has_enough) {
    throw NetworkError("cannot fetch {} from {}: {}.", name_, endpoint_,
                       cause[0] != '\0' ? cause.data() : curl_easy_strerror(code));
  }
  curl_header* link = nullptr;
  return curl_easy_header(curl, "Link", 0, CURLH_HEADER, -1, &link) == CURLHE_OK ? link->value : "";
}

void HubRepository::refuse(long status) const {
  if (status == 401 || status == 403) {
    throw HubError(
        "the hub refuses {} (status {}): it does not exist, or it is private or gated. {}.", name_,
        status,
        token_.empty() ? "Set HF_TOKEN, or log in with `hf auth login`"
                       : "Check HF_TOKEN, and accept the model's terms");
  }
  if (status == 404) {
    throw NotFound("{} has no model {}{}.", endpoint_, name_,
                   revision_ == "main" ? "" : " with the revision " + revision_);
  }
  throw NetworkError("{} answers with status {} for {}. Try again later.", endpoint_, status,
                     name_);
}

}  // namespace egang
