#include "engine/sampling/grammar/references.hpp"

#include <algorithm>
#include <boost/url/parse.hpp>
#include <boost/url/url.hpp>
#include <vector>

#include "shared/utilities/error.hpp"

namespace egang {
namespace {

// For a schema that gives itself no address.
constexpr const char* kNoAddress = "schema://root/";
constexpr size_t kMaxAddressBytes = 2048;

// The address that a reference means, without its fragment. One that is no URI stands for itself.
std::string resolved(const std::string& base, const std::string& reference) {
  std::string before = reference.substr(0, reference.find('#'));
  if (before.size() + base.size() > kMaxAddressBytes) {
    throw Error("an address in it is longer than the limit of {} bytes", kMaxAddressBytes);
  }
  if (before.empty()) {
    return base;
  }
  const auto from = boost::urls::parse_uri(base);
  const auto relative = boost::urls::parse_uri_reference(before);
  boost::urls::url whole;
  return from && relative && boost::urls::resolve(*from, *relative, whole)
             ? std::string(whole.buffer())
             : before;
}

std::string fragment_of(const std::string& reference) {
  const size_t sign = reference.find('#');
  const std::string written = sign == reference.npos ? "" : reference.substr(sign + 1);
  const auto escaped = boost::urls::make_pct_string_view(written);
  return escaped ? escaped->decode() : written;
}

std::string text_in(const OrderedJson& schema, const std::string& keyword) {
  const OrderedJson& value = member_of(schema, keyword);
  return value.is_string() ? value.get<std::string>() : "";
}

}  // namespace

References::References(const OrderedJson& root) {
  const std::string id = text_in(root, root.contains("$id") ? "$id" : "id");
  root_base_ = &named_.emplace(resolved(kNoAddress, id), &root).first->first;
  scan(root, root_base_, false);
}

// `holds_names` is for an object such as `properties`, whose keys are no keywords.
void References::scan(const OrderedJson& value, const std::string* base, bool holds_names) {
  if (value.is_array()) {
    for (const OrderedJson& item : value) {
      scan(item, base, false);
    }
  }
  if (!holds_names && value.is_object()) {
    const std::string id = text_in(value, "$id");
    if (!id.empty() && named_.at(*root_base_) != &value) {
      base = &named_.emplace(resolved(*base, id), &value).first->first;
    }
    for (const std::string& anchor : {text_in(value, "$anchor"), text_in(value, "$dynamicAnchor"),
                                      fragment_of(id), fragment_of(text_in(value, "id"))}) {
      if (!anchor.empty()) {
        named_.emplace(*base + "#" + anchor, &value);
      }
    }
  }
  for (const auto& [key, inner] : members_of(value)) {
    if (holds_names) {
      scan(inner, base, false);
    } else if (key == "$ref") {
      bases_.emplace(&inner, base);
    } else if (key != "const" && key != "enum" && key != "default" && key != "examples") {
      scan(inner, base,
           key == "properties" || key == "patternProperties" || key == "$defs" ||
               key == "definitions");
    }
  }
}

const OrderedJson* References::find(const std::string& address, const std::string& fragment,
                                    size_t& work) const {
  const bool is_pointer = fragment.empty() || fragment.starts_with('/');
  const auto named = named_.find(is_pointer ? address : address + "#" + fragment);
  if (named == named_.end() || !is_pointer) {
    return named != named_.end() ? named->second : nullptr;
  }
  try {
    const OrderedJson::json_pointer pointer(fragment);
    const OrderedJson& target = named->second->at(pointer);
    work += named->second->at(pointer.parent_pointer()).size();
    return &target;
  } catch (const OrderedJson::exception&) {
    return nullptr;
  }
}

const OrderedJson& References::follow(const OrderedJson& reference, size_t& work) const {
  const std::string quoted = excerpt(json_text(reference), kMaxQuotedBytes);
  if (!reference.is_string()) {
    throw Error("its '$ref' {} is not a string", quoted);
  }
  const auto& text = reference.get_ref<const std::string&>();
  const auto base = bases_.find(&reference);
  const std::string address = resolved(base != bases_.end() ? *base->second : *root_base_, text);
  if (!named_.contains(address)) {
    throw Error("its '$ref' {} points outside the schema, and no other is followed", quoted);
  }
  const OrderedJson* target = find(address, fragment_of(text), work);
  // Generators give every part an `$id`, and still mean the root by `#`.
  if (target == nullptr && text.starts_with('#')) {
    target = find(*root_base_, fragment_of(text), work);
  }
  if (target == nullptr) {
    throw Error("its '$ref' {} points to nothing", quoted);
  }
  return *target;
}

}  // namespace egang
