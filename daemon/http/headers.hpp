// Between HTTP's headers and our requests and replies.
#pragma once

#include <boost/beast/http/buffer_body.hpp>
#include <boost/beast/http/message.hpp>

#include "daemon/http/message.hpp"

namespace egang {

// It has no body yet.
HttpRequest request_of(const boost::beast::http::request_header<>& header,
                       std::optional<uid_t> caller, bool over_tcp);

// `part` is the first of its reply.
void fill_header(boost::beast::http::response<boost::beast::http::buffer_body>& response,
                 const ReplyPart& part, bool can_chunk, bool keep_alive);

}  // namespace egang
