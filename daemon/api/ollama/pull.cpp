// Ollama's routes that change the store of models.
#include <fmt/core.h>

#include <mutex>
#include <utility>

#include "daemon/api/api.hpp"
#include "daemon/api/ollama/ollama.hpp"
#include "daemon/options/egang_pull.hpp"

namespace egang {
namespace {

// The lines that the pulling thread has for the connection's.
class PullLines {
 public:
  explicit PullLines(std::shared_ptr<const Notifier> notifier) : notifier_(std::move(notifier)) {}

  void add(const OrderedJson& object, bool is_last = false) {
    const std::scoped_lock lock(mutex_);
    latest_ = json_line(object);
    unsent_ += latest_;
    has_ended_ = is_last;
    notifier_->notify();
  }

  std::optional<ReplyPart> take() {
    const std::scoped_lock lock(mutex_);
    notifier_->clear();
    if (unsent_.empty()) {
      return std::nullopt;
    }
    return ReplyPart{
        .content_type = kJsonLines, .body = std::exchange(unsent_, {}), .last = has_ended_};
  }

  // The last line is never repeated.
  std::string repeat() {
    const std::scoped_lock lock(mutex_);
    return unsent_.empty() ? latest_ : "";
  }

  int notifier() const { return notifier_->fd(); }

 private:
  std::shared_ptr<const Notifier> notifier_;
  std::mutex mutex_;
  std::string latest_;
  std::string unsent_;
  bool has_ended_ = false;
};

class PullReply final : public Reply {
 public:
  explicit PullReply(std::shared_ptr<PullLines> lines) : lines_(std::move(lines)) {}

  std::optional<ReplyPart> poll() override { return lines_->take(); }
  int notifier() const override { return lines_->notifier(); }
  std::string heartbeat() override { return lines_->repeat(); }

 private:
  std::shared_ptr<PullLines> lines_;
};

// Clients draw a bar for each digest, and show any other status as it is.
void tell_progress(PullLines& lines, const PullProgress& progress) {
  OrderedJson line = {{"status", progress.stage}};
  if (!progress.sha256.empty()) {
    line = {{"status", "pulling " + progress.sha256.substr(0, 12)},
            {"digest", "sha256:" + progress.sha256}};
  } else if (progress.stage == "downloading") {
    return;  // a small file
  }
  line.update({{"total", progress.total}, {"completed", progress.done}});
  lines.add(line);
}

[[noreturn]] void refuse_library_name(const std::string& name) {
  throw ApiError(
      400,
      fmt::format("{0} is no name on Hugging Face, and we do not fetch from Ollama's library. "
                  "Pull hf.co/OWNER/REPO[:TYPE], such as "
                  "hf.co/HuggingFaceTB/SmolLM3-3B:Q4_K_M. What Ollama itself has "
                  "pulled is served too.",
                  quoted_word(name)),
      "model", "unsupported_value");
}

}  // namespace

void Api::require_store_access(const Call& call) const {
  if (!policy_.lets_anyone_pull && !is_owner(call)) {
    throw ApiError(403,
                   "only the daemon's user and root may pull and delete models, unless the daemon "
                   "has --allow-pull.");
  }
}

// It parses by itself, since --timeout is for answers, and a download takes as long as it takes.
std::unique_ptr<Reply> Api::ollama_pull(Call& call) {
  require_store_access(call);
  Fields fields = parse_small(call);
  const std::string name = ollama_model_in(fields);
  const bool streams = fields.take_bool("stream", true);
  const std::optional<std::string> source = hub_source_of(name);
  ModelNames& names = engine_.names();
  const OrderedJson success = {{"status", "success"}};
  if (!source || !names.serves_stores()) {
    // Programs pull what they are about to use, whether or not it is there.
    names.rescan();
    if (names.look_up(name)) {
      return answer(call, success);
    }
    if (!source) {
      names.refuse_if_unservable(name);
      refuse_library_name(name);
    }
    throw ApiError(400,
                   "this daemon serves only the models that -m and its config file name. To serve "
                   "what is pulled, start it with no -m.",
                   "model");
  }
  if (source->find('\0') != std::string::npos) {
    refuse_field("model", "must not have a null character");
  }
  call.record->model = quoted_word(name);

  const auto lines = std::make_shared<PullLines>(call.preparation->notifier());
  const auto pull = [&] {
    const auto on_progress = [&](const PullProgress& progress) {
      if (streams) {
        tell_progress(*lines, progress);
      }
    };
    ask_egang_pull("fresh", *source, "", Network::kAllowed,
                   {on_progress, call.preparation->checker()});
    names.rescan();
  };
  if (!streams) {
    pull();
    return answer(call, success);
  }
  lines->add({{"status", "pulling manifest"}});
  call.preparation->reply_now(std::make_unique<PullReply>(lines));
  try {
    pull();
    call.record->was_answered = true;
  } catch (const PreparationStopped& stopped) {
    call.record->refusal =
        call.preparation->is_abandoned() ? std::nullopt : std::optional(stopped.refusal);
  } catch (const std::exception& error) {
    call.record->refusal = {500, error.what()};
  }
  lines->add(call.record->refusal ? ollama_error(*call.record->refusal) : success, true);
  return nullptr;
}

std::unique_ptr<Reply> Api::ollama_delete(Call& call) {
  require_store_access(call);
  Fields fields = parse_small(call);
  const ModelStatus model =
      engine_.registry().list()[engine_.names().find(ollama_model_in(fields))];
  call.record->model = model.settings->name;
  if (model.settings->origin != ModelOrigin::kStore) {
    throw ApiError(
        403,
        fmt::format("{} is named by -m or by the config file, so only `egang rm` removes it.",
                    model.settings->name),
        "model");
  }
  try {
    ask_egang_pull("rm", model.settings->source, "", Network::kForbidden,
                   {.check = call.preparation->checker()});
  } catch (const Error& error) {
    throw ApiError(403, error.what(), "model");
  }
  engine_.names().rescan();
  call.record->was_answered = true;
  return ready({.content_type = "text/plain"});
}

}  // namespace egang
