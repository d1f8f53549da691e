#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <memory>

#include "daemon/bench/median.hpp"
#include "daemon/bench/random_model.hpp"
#include "daemon/bench/shape_metadata.hpp"
#include "daemon/bench/speed.hpp"
#include "daemon/bench/tenant.hpp"
#include "daemon/bench/widths.hpp"
#include "daemon/commands/commands.hpp"
#include "daemon/commands/daemon_status.hpp"
#include "daemon/commands/terminal.hpp"
#include "daemon/options/common_options.hpp"
#include "daemon/options/model_path.hpp"
#include "engine/gang/bell.hpp"
#include "engine/model/network.hpp"
#include "shared/utilities/ordered_json.hpp"
#include "shared/utilities/printable.hpp"
#include "shared/utilities/topology.hpp"

namespace egang {
namespace {

struct BenchOptions {
  std::string model;
  EngineOptions engine;
  SpeedOptions speed;
  std::string shape;
  uint32_t layers = 0;
  std::string file_type = "Q4_0";
  std::string save;
  std::string vocabulary;
  SimulatedMachine machine{.barrier = 2};  // in the units of the options
  bool chunks = false;
  bool json = false;
};

GgufWriter random_model_for(const BenchOptions& options) {
  const Shape& shape = shape_named(options.shape);
  GgufWriter model = random_model(options.layers > 0 ? shape.with_layers(options.layers) : shape,
                                  options.file_type);
  if (!options.vocabulary.empty()) {
    borrow_vocabulary(GgufFile(options.vocabulary), shape, model);
  }
  return model;
}

GgufFile open_model(const BenchOptions& options) {
  if (options.shape.empty()) {
    return GgufFile(model_path(source_of(options.model)));
  }
  const std::string path =
      std::filesystem::temp_directory_path() / fmt::format("egang-bench-{}.gguf", getpid());
  random_model_for(options).write(path);
  GgufFile file(path);
  std::filesystem::remove(path);
  return file;
}

OrderedJson median_of(const std::vector<double>& values) {
  return values.empty() ? OrderedJson() : OrderedJson(median(values));
}

OrderedJson measure(const BenchOptions& options) {
  Gang gang({.threads = options.engine.threads}, make_lenders(options.engine.lend));
  const GgufFile file = open_model(options);
  const Clock::time_point start = Clock::now();
  auto model = std::make_unique<Model>(
      file, ModelOptions{.isa = parse_isa(options.engine.isa), .place = spread_over_nodes});
  const std::chrono::duration<double> loading = Clock::now() - start;
  const Speeds speeds = measure_speed(*model, gang, options.speed);
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  OrderedJson result = {{"isa", isa_detail(model->isa())},
                        {"threads", gang.slots()},
                        {"lend", gang.status().lend},
                        {"load_s", loading.count()},
                        {"peak_mib", usage.ru_maxrss / 1024},
                        {"prefill_tok_s", median_of(speeds.prefill)},
                        {"decode_tok_s", median_of(speeds.decode)}};
  if (speeds.experts_read > 0) {
    result["experts_read"] = speeds.experts_read;
  }
  if (!speeds.prefill.empty()) {
    const double peak = measure_peak(gang, model->kernels());
    result["peak_gmul_s"] = peak / 1e9;
    // Elsewhere a prompt's work is not one multiplication for each weight.
    const NeuralNetwork& network = model->network();
    if (model->config().state.recurrent_floats == 0 &&
        network.remembering_branches + 1 >= network.branches.size()) {
      result["prefill_of_peak"] = median(speeds.prefill) * network.cost.weights / peak;
    }
  }
  if (options.chunks) {
    const std::vector<double> seconds = time_prefill_chunks(*model, gang, options.speed);
    result["chunk_us"] = seconds[seconds.size() / 2] * 1e6;
    result["chunk_p99_us"] = seconds[seconds.size() * 99 / 100] * 1e6;
    result["chunk_max_us"] = seconds.back() * 1e6;
  }
  if (options.speed.rows > 1) {
    uint32_t rows = 1;
    for (const double cost : measure_row_costs(*model, gang, options.speed)) {
      result[fmt::format("cost_of_{}", ++rows)] = cost;
    }
  }
  const uint64_t bytes = model->config().bytes_per_token;
  model.reset();
  if (!speeds.decode.empty()) {
    const double decoding = result["decode_tok_s"].get<double>() * static_cast<double>(bytes);
    const double reading = measure_read_bandwidth(gang, bytes);
    result["decode_gb_s"] = decoding / 1e9;
    result["read_gb_s"] = reading / 1e9;
    result["decode_of_read"] = decoding / reading;
  }
  return result;
}

void check_model_options(const BenchOptions& options) {
  if (options.shape.empty() == options.model.empty()) {
    throw UsageError("give either -m MODEL or --shape NAME.");
  }
  if ((options.layers > 0 || !options.vocabulary.empty()) && options.shape.empty()) {
    throw UsageError("{} needs --shape.", options.layers > 0 ? "--layers" : "--vocabulary");
  }
}

void print_result(const OrderedJson& result, bool json) {
  std::string lines;
  for (const auto& [name, value] : result.items()) {
    if (value.is_string()) {
      lines += fmt::format("{:<15} {}\n", name, printable(value.get<std::string>()));
    } else if (value.is_number()) {
      lines += fmt::format("{:<15} {:.4g}\n", name, value.get<double>());
    }
  }
  print_now(json ? json_text(result) + "\n" : lines);
}

// The widths that were measured are simulated on this machine, and the others on the one given.
void run_widths(const BenchOptions& options) {
  check_model_options(options);
  Gang gang({.threads = options.engine.threads}, make_lenders(options.engine.lend));
  const Model model(open_model(options), {.isa = parse_isa(options.engine.isa)});
  const TimedStep step = time_step(model, gang, options.speed.depth, options.speed.repeats);
  const SimulatedMachine here{step.barrier,
                              measure_read_bandwidth(gang, model.config().bytes_per_token)};
  const SimulatedMachine there{options.machine.barrier * 1e-6, options.machine.bandwidth * 1e9};
  OrderedJson result = {{"isa", isa_detail(model.isa())},
                        {"waves", step.waves.size()},
                        {"barrier_us", here.barrier * 1e6},
                        {"read_gb_s", here.bandwidth / 1e9}};
  for (uint32_t width = 1; width <= step.measured.size(); ++width) {
    result[fmt::format("measured_ms_{}", width)] = step.measured[width - 1] * 1e3;
    result[fmt::format("simulated_ms_{}", width)] = simulate_step(step.waves, width, here) * 1e3;
  }
  for (const auto& [width, waves] : step.wide) {
    result[fmt::format("of_ideal_{}", width)] =
        ideal_step(step.waves, width, there) / simulate_step(waves, width, there);
  }
  print_result(result, options.json);
}

void run_speed(const BenchOptions& options) {
  check_model_options(options);
  if (!options.save.empty()) {
    if (options.shape.empty()) {
      throw UsageError("--save needs --shape.");
    }
    if (std::filesystem::exists(options.save)) {
      throw Error("{} exists already. Give --save a new name.", options.save);
    }
    random_model_for(options).write(options.save);
    return;
  }
  if (options.chunks && options.speed.prefill == 0) {
    throw UsageError("--chunks needs a prompt, and --prefill is 0.");
  }
  print_result(measure(options), options.json);
}

void add_count(Command command, OptionName name, uint64_t least, uint32_t& value) {
  command.whole_number(name, least, 1 << 20, [&value](uint64_t given) { value = given; });
}

void add_shared_options(Command command, BenchOptions& options) {
  command.text({"-m,--model", "MODEL", "As for egangd"}, options.model);
  command.choice({"--shape", "NAME", "Random weights of this shape, in place of a model"},
                 shape_names(), [&options](const std::string& name) { options.shape = name; });
  command.choice({"--type", "NAME", "Their types (default: Q4_0)"}, file_type_names(),
                 [&options](const std::string& name) { options.file_type = name; });
  add_count(command, {"--layers", "N", "Only so many of the shape's layers"}, 1, options.layers);
  add_count(command,
            {"--depth", "TOKENS", "How many come before decoding or timing chunks (default: 0)"}, 0,
            options.speed.depth);
  add_count(command, {"--repeat", "N", "Report the median of so many (default: 3)"}, 1,
            options.speed.repeats);
  add_gang_options(command, options.engine);
  command.flag("--json", "Print one JSON object", options.json);
}

void define_speed(Command command) {
  const auto options = std::make_shared<BenchOptions>();
  add_shared_options(command, *options);
  command.text({"--vocabulary", "FILE", "Take the shape's tokenizer from this GGUF file"},
               options->vocabulary);
  command.text({"--save", "FILE", "Write the shape to this file, and measure nothing"},
               options->save);
  add_count(command, {"--prefill", "TOKENS", "The prompt's length (default: 512)"}, 0,
            options->speed.prefill);
  add_count(command, {"--decode", "TOKENS", "How many to decode (default: 128)"}, 0,
            options->speed.decode);
  command.whole_number(
      {"--rows", "N", "Also time steps of 2 to N tokens, as ratios to one (N <= 15)"}, 2,
      kMaxDraftTokens, [options](uint64_t rows) { options->speed.rows = rows; });
  command.flag("--chunks", "Also time the pieces of work that a worker does in one go",
               options->chunks);
  command.action([options] { run_speed(*options); });
}

void define_widths(Command command) {
  const auto options = std::make_shared<BenchOptions>();
  add_shared_options(command, *options);
  command.number({"--barrier", "MICROSECONDS", "Of the wide machine (default: 2)"}, 0, 1000,
                 options->machine.barrier);
  command.number({"--bandwidth", "GB/S", "Of its memory (default: 0, for no limit)"}, 0, 1e6,
                 options->machine.bandwidth);
  command.action([options] { run_widths(*options); });
}

void define_tenant(Command command) {
  const auto options = std::make_shared<TenantOptions>();
  command.required_text({"--record", "FILE", "A new file for its progress"}, options->record);
  command.whole_number(
      {"--seconds", "N", "When it ends by itself (default: 60)"}, 1, 86400,
      [options](uint64_t count) { options->lifetime = std::chrono::seconds(count); });
  command.whole_number(
      {"--period", "MICROSECONDS", "Wake this often, in place of working"}, 1, 1000000,
      [options](uint64_t count) { options->period = std::chrono::microseconds(count); });
  command.action([options] { run_tenant(*options); });
}

}  // namespace

void define_bench(Command command) {
  define_speed(command.subcommand("speed", "Prefill and decode, beside plain read bandwidth"));
  define_widths(
      command.subcommand("widths", "Simulates decode on 4 to 32 cores, from measured chunks"));
  define_tenant(command.subcommand("tenant", "One of the tenants of scripts/duty-cycle"));
}

}  // namespace egang
