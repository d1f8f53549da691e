#pragma once

#include <functional>
#include <string>

#include "daemon/http/message.hpp"
#include "shared/utilities/ordered_json.hpp"

namespace egang {

using Sender = std::function<void(const HttpRequest&, const BodySink&,
                                  const std::function<void()>& on_silence)>;

// Their requests throw Interrupted once the fd `interrupt` is readable.
Sender sender_to(std::string socket, int interrupt = -1);
Sender sender_to(HttpHandler& handler, int interrupt = -1);

// These throw Error for a refusal, or if it is not egangd that answers.
OrderedJson fetch_json(const Sender& send, const HttpRequest& request);
OrderedJson fetch_status(const Sender& send);
// The status with this model's details, for which the daemon may have to read its header. With no
// name, it is the model that a chat would get.
OrderedJson fetch_status(const Sender& send, const std::string& model);

// The status of the model that the daemon at the usual socket knows by this short name, if any.
std::optional<OrderedJson> model_in_daemon(const std::string& name);
// MODEL, or what it stands for if it is a short name that the daemon or the stores know.
std::string source_of(const std::string& model);
// The same for a model that is to answer in this process. It says if settings are left behind.
std::string source_to_load(const std::string& model);

// One model of the status, in a few words: "loading, 40%", for one.
std::string describe_state(const OrderedJson& model);

}  // namespace egang
