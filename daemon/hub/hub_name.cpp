#include "daemon/hub/hub_name.hpp"

#include <boost/url/encode.hpp>
#include <boost/url/parse.hpp>
#include <boost/url/rfc/unreserved_chars.hpp>
#include <utility>

#include "daemon/hub/hf_settings.hpp"
#include "shared/utilities/ascii.hpp"
#include "shared/utilities/error.hpp"

namespace egang {
namespace {

namespace urls = boost::urls;

// Removes the prefix, in any letter case, if the text has it.
bool skip(std::string_view& text, std::string_view prefix) {
  const bool found = to_lower(text.substr(0, prefix.size())) == to_lower(prefix);
  text.remove_prefix(found ? prefix.size() : 0);
  return found;
}

std::string take_until(std::string_view& text, std::string_view ends) {
  const std::string_view taken = text.substr(0, text.find_first_of(ends));
  text.remove_prefix(taken.size());
  return std::string(taken);
}

// Slashes are escaped in a revision, but for those of the hub's own, such as refs/pr/1.
std::string take_revision(std::string_view& text) {
  std::string own;
  for (const char* prefix : {"refs/pr/", "refs/convert/"}) {
    own += skip(text, prefix) ? prefix : "";
  }
  return own + unescape(take_until(text, "/:"));
}

std::string take_repository(std::string_view& text) {
  const std::string owner = take_until(text, "/:@");
  return skip(text, "/") ? owner + "/" + take_until(text, "/:@") : "";
}

// OWNER/REPO[@REVISION][/FILE][:TYPE]
HubName parse_short_form(std::string_view text) {
  HubName name{.repository = take_repository(text)};
  if (skip(text, "@")) {
    name.revision = take_revision(text);
  }
  if (skip(text, "/")) {
    name.file = text.ends_with(".gguf") ? std::exchange(text, {}) : take_until(text, ":");
  }
  // Ollama writes :latest where there is no type.
  name.type = skip(text, ":") && text != "latest" ? to_upper(text) : "";
  return name;
}

// `path` is what follows the hub's own address, and is still escaped.
HubName parse_page(std::string_view path, const urls::params_view& query) {
  std::string_view rest = path;
  HubName name{.repository = take_repository(rest)};
  if (!rest.starts_with('/')) {
    name = parse_short_form(path);
  } else if (const bool is_folder = skip(rest, "/tree/");
             is_folder || skip(rest, "/blob/") || skip(rest, "/resolve/")) {
    name.revision = take_revision(rest);
    name.file = skip(rest, "/") ? unescape(rest) : "";
    name.file += is_folder && !name.file.empty() && !name.file.ends_with('/') ? "/" : "";
  }
  // The page of a model with one of its files picked.
  if (const auto picked = query.find("show_file_info"); picked != query.end()) {
    name.file = (*picked).value;
  }
  return name;
}

bool is_hubs_host(std::string_view host) {
  skip(host, "www.");
  return to_lower(host) == "huggingface.co" || to_lower(host) == "hf.co";
}

HubName parse_address(const std::string& address) {
  const auto url = urls::parse_uri(address);
  if (!url) {
    throw Error("{} is not a valid address. Copy it from the browser, which writes a space as %20.",
                address);
  }
  const std::string whole_path(url->encoded_path());
  std::string_view path = whole_path;
  // A mirror's address may have a path of its own.
  const std::string endpoint = hub_endpoint();
  const auto mirror = urls::parse_uri(endpoint);
  const bool is_on_mirror = mirror &&
                            to_lower(url->encoded_origin()) == to_lower(mirror->encoded_origin()) &&
                            skip(path, std::string(mirror->encoded_path()) + "/");
  if (!is_on_mirror && !(is_hubs_host(url->host()) && skip(path, "/"))) {
    throw Error("{} is not on the hub. Download the file, or name the mirror in HF_ENDPOINT.",
                address);
  }
  return parse_page(path, url->params());
}

std::optional<HubName> parse_any_form(std::string_view text) {
  if (skip(text, "hf://") || skip(text, "hf:")) {
    return parse_short_form(text);
  }
  const std::string_view first = text.substr(0, text.find('/'));
  if (to_lower(first) == "https:" || to_lower(first) == "http:") {
    return parse_address(std::string(text));
  }
  // People leave out the scheme.
  if (first != text && is_hubs_host(first)) {
    return parse_address(fmt::format("https://{}", text));
  }
  return std::nullopt;
}

}  // namespace

std::string HubName::details() const {
  return (revision == "main" ? "" : "@" + escape(revision)) + (file.empty() ? "" : "/" + file) +
         (type.empty() ? "" : ":" + type);
}

std::optional<HubName> parse_hub_name(std::string_view model) {
  std::optional<HubName> name = parse_any_form(model);
  if (name && (!is_safe_path(name->repository) || !is_safe_path(name->revision) ||
               !is_safe_path(name->file + "x") || model.ends_with(':'))) {
    throw Error(
        "a model on the hub is hf:OWNER/REPO[@REVISION][:TYPE] or hf:OWNER/REPO/FILE, not {}.",
        model);
  }
  return name;
}

bool is_safe_path(std::string_view path) {
  const std::string framed = fmt::format("/{}/", path);
  return framed.find("//") == std::string::npos && framed.find("/./") == std::string::npos &&
         framed.find("/../") == std::string::npos && framed.find('\0') == std::string::npos;
}

std::string escape(std::string_view text, const char* spared) {
  return urls::encode(text, urls::unreserved_chars + urls::grammar::lut_chars(spared));
}

std::string unescape(std::string_view text) {
  const auto escaped = urls::make_pct_string_view(text);
  return escaped ? escaped->decode() : std::string(text);
}

}  // namespace egang
