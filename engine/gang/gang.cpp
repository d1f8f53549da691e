#include "engine/gang/gang.hpp"

#include <algorithm>
#include <atomic>
#include <mutex>
#include <thread>
#include <utility>

#include "engine/gang/quota_keeper.hpp"
#include "engine/gang/segment.hpp"
#include "engine/gang/sharing_lender.hpp"
#include "engine/gang/worker_pool.hpp"
#include "shared/utilities/error.hpp"
#include "shared/utilities/topology.hpp"

namespace egang {
namespace {

using namespace std::chrono_literals;

// How often the caller's thread looks at a running job. No step waits for it.
constexpr auto kWatchPeriod = 50ms;
// How long a gang goes without lenders after a loan has stalled. It doubles if that happens again.
constexpr Clock::duration kShortestBackoff = 1s;
constexpr Clock::duration kLongestBackoff = 32s;
// How often a job on a second-best lender asks for a better one.
constexpr auto kRetryPeriod = 1s;
// How often a job that pauses for its quota sees whether it is still wanted.
constexpr Clock::duration kLongestNap = 20ms;

uint32_t count_workers(uint32_t asked) {
  if (asked > kMaxWorkers) {
    throw Error("a gang has at most {} threads, not {}", kMaxWorkers, asked);
  }
  if (asked != 0) {
    return asked;
  }
  return std::clamp(count_cores(machine_topology(), affinity_of(0)), 1U, kMaxWorkers);
}

}  // namespace

class Gang::Impl {
 public:
  Impl(GangOptions options, std::vector<std::unique_ptr<Lender>> lenders)
      : lenders_(std::move(lenders)),
        stall_limit_(options.stall_limit),
        sizes_itself_(options.threads == 0),
        read_limits_(std::move(options.read_limits)),
        pool_(count_workers(options.threads), [this](uint32_t slot) {
          for (const std::unique_ptr<Lender>& lender : lenders_) {
            lender->enrol(slot);
          }
        }) {
    quota_ = QuotaKeeper(slots());
  }

  uint32_t slots() const { return pool_.thread_ids().size(); }

  JobReport run(Job& job, const JobOptions& options) {
    StepLog log(options.traced_steps);
    const std::shared_ptr<Steering> steering = steer_with(options.steering);
    JobReport report;
    std::vector<LoanTrace> loans;
    Clock::time_point start;
    for (bool ended = false; !ended; ++report.loans) {
      const Allowance allowed = await_allowance(job);
      const Clock::time_point asked = Clock::now();
      start = report.loans == 0 ? asked : start;
      const LoanRequest request{.workers = pool_.thread_ids().first(allowed.workers),
                                .admission = options.admission};
      Lender* lender = asked < backoff_until_ ? &sharing_ : &best_lender(allowed, nullptr);
      std::unique_ptr<Loan> loan = lender->begin(request);
      if (!loan) {
        lender = &sharing_;
        loan = sharing_.begin(request);
      }
      report.lend = lender->name();
      steering->begin_loan(loan->seating());
      const SegmentTask task{
          .job = job,
          .options = options,
          .log = log,
          .steering = *steering,
          .until = allowed.turn ? asked + *allowed.turn : Clock::time_point::max()};
      const std::shared_ptr<Segment> segment = run_segment(std::move(loan), *lender, allowed, task);
      if (report.loans == 0) {
        report.borrow_time = std::max(segment->last_lent_arrival(), asked) - asked;
      }
      if (options.traced_steps > 0) {
        loans.push_back({.lend = report.lend,
                         .asked = asked,
                         .ended = segment->closed_at(),
                         .seats = segment->trace_seats()});
      }
      report.duration = segment->closed_at() - start;
      ended = segment->job_ended();
    }
    report.masks = log.masks();
    report.width = log.width();
    report.steps = log.steps();
    report.borrowed = log.borrowed();
    if (options.traced_steps > 0) {
      report.trace = {.loans = std::move(loans), .steps = log.trace()};
    }
    return report;
  }

  GangStatus status() {
    const Allowance allowed = allowance();
    GangStatus status{.threads = sizes_itself_ ? allowed.workers : slots(),
                      .active = active_.load(),
                      .cpu_quota = allowed.cpus,
                      .quota_limited = allowed.is_limiting};
    Lender& lender = best_lender(allowed, &status.reason);
    status.lend = lender.name();
    status.reserved = lender.reserved();
    if (status.reason.empty()) {
      status.reason = lenders_.empty() ? "no lending was asked for" : "it is the first choice";
    }
    const std::scoped_lock lock(mutex_);
    status.prefill_width = last_steering_->width(Phase::kPrefill);
    status.decode_width = last_steering_->width(Phase::kDecode);
    if (last_segment_ && last_segment_->is_over()) {
      status.return_time = last_segment_->return_time();
    } else if (last_segment_) {
      status.working = last_segment_->trace_seats();
      std::erase_if(status.working, [latched = last_segment_->latched()](const SeatTrace& seat) {
        return (latched & slot_bit(seat.slot)) == 0;
      });
    }
    return status;
  }

  std::vector<WorkerStatus> workers() {
    std::vector<WorkerStatus> all;
    const std::scoped_lock lock(mutex_);
    for (const pid_t thread : pool_.thread_ids()) {
      all.push_back(
          {thread,
           last_segment_ ? last_segment_->loan().seating().tenures[all.size()] : Tenure::kShared,
           pool_.cpu_time(all.size())});
    }
    return all;
  }

 private:
  // I7: whichever way a segment ends, its loan does.
  class ActiveLoan {
   public:
    ActiveLoan(Loan& loan, std::atomic<bool>& active) : loan_(loan), active_(active) {
      active_.store(true);
    }
    ActiveLoan(const ActiveLoan&) = delete;
    ActiveLoan& operator=(const ActiveLoan&) = delete;
    ~ActiveLoan() {
      loan_.end();
      active_.store(false);
    }

   private:
    Loan& loan_;
    std::atomic<bool>& active_;
  };

  std::shared_ptr<Steering> steer_with(const std::shared_ptr<Steering>& given) {
    const std::scoped_lock lock(mutex_);
    last_steering_ = given ? given : own_steering_;
    return last_steering_;
  }

  Allowance allowance() {
    const std::scoped_lock lock(quota_mutex_);
    if (quota_.is_stale(Clock::now())) {
      std::vector<CpuLimit> limits = read_limits_();
      quota_.set_limits(std::move(limits), {Clock::now(), process_cpu_time()});
    }
    return quota_.allowance({Clock::now(), quota_.has_limits() ? process_cpu_time() : 0ns});
  }

  Allowance await_allowance(const Job& job) {
    Allowance allowed = allowance();
    while (allowed.pause > 0ns && !job.is_ending()) {
      // A little longer, since looking again takes time too.
      std::this_thread::sleep_for(std::min<Clock::duration>(allowed.pause + 1ms, kLongestNap));
      allowed = allowance();
    }
    return allowed;
  }

  Lender& best_lender(const Allowance& allowed, std::string* obstacles) {
    for (const std::unique_ptr<Lender>& lender : lenders_) {
      std::string obstacle = lender->obstacle();
      if (obstacle.empty() && allowed.is_contested && !lender->is_charged()) {
        obstacle = "other processes share the CPU quota, which real-time threads would escape";
      }
      if (obstacle.empty()) {
        return *lender;
      }
      if (obstacles != nullptr) {
        *obstacles +=
            fmt::format("{}no {}: {}", obstacles->empty() ? "" : "; ", lender->name(), obstacle);
      }
    }
    return sharing_;
  }

  // Returns the segment once it is over.
  std::shared_ptr<Segment> run_segment(const std::shared_ptr<Loan>& loan, Lender& lender,
                                       const Allowance& allowed, SegmentTask task) {
    std::shared_ptr<Segment> segment;
    {
      const ActiveLoan active(*loan, active_);
      segment = std::make_shared<Segment>(loan, task, pool_.bells());
      pool_.hand_out(segment);
      remember(segment);
      watch(*segment, lender, allowed, task.options);
    }
    // The cores are back. If the loan was lost, workers still finish its step as ordinary threads.
    while (!segment->wait_for(1s)) {
    }
    return segment;
  }

  void remember(const std::shared_ptr<Segment>& segment) {
    const std::scoped_lock lock(mutex_);
    last_segment_ = segment;
  }

  // Returns when the segment is over or its loan is lost.
  void watch(Segment& segment, Lender& lender, const Allowance& given, const JobOptions& options) {
    Loan& loan = segment.loan();
    uint64_t progress = 0;
    Clock::time_point progressed = Clock::now();
    Clock::time_point next_retry = progressed + kRetryPeriod;
    while (!segment.wait_for(kWatchPeriod)) {
      const Clock::time_point now = Clock::now();
      if (!loan_holds(loan.region(), loan.held())) {
        segment.lose();
        return;
      }
      if (const uint64_t chunks = segment.progress(); chunks != progress) {
        progress = chunks;
        progressed = now;
        renew_lease(loan.region());
      } else if (&lender != &sharing_ && now - progressed > stall_limit_) {
        back_off(now);
        segment.lose();
        return;
      }
      if (options.on_watch) {
        options.on_watch();
      }
      const Allowance allowed = allowance();
      if (!loan.review() || allowed.is_overdrawn || allowed.cpus != given.cpus ||
          (allowed.is_contested && !lender.is_charged())) {
        segment.cut_short();
      }
      if (now >= std::max(next_retry, backoff_until_)) {
        next_retry = now + kRetryPeriod;
        if (&best_lender(allowed, nullptr) != &lender) {
          segment.cut_short();
        }
      }
    }
  }

  void back_off(Clock::time_point now) {
    const bool again = now < backoff_until_ + kLongestBackoff;
    backoff_ =
        again ? std::clamp(backoff_ * 2, kShortestBackoff, kLongestBackoff) : kShortestBackoff;
    backoff_until_ = now + backoff_;
  }

  std::vector<std::unique_ptr<Lender>> lenders_;
  SharingLender sharing_;
  std::shared_ptr<Steering> own_steering_ = std::make_shared<Steering>();
  Clock::duration stall_limit_;
  bool sizes_itself_;
  std::function<std::vector<CpuLimit>()> read_limits_;
  std::mutex quota_mutex_;
  QuotaKeeper quota_{1};
  Clock::duration backoff_{0};
  Clock::time_point backoff_until_;
  std::atomic<bool> active_{false};
  std::mutex mutex_;
  std::shared_ptr<Segment> last_segment_;
  std::shared_ptr<Steering> last_steering_ = own_steering_;
  // Last, so that the workers and their loans are gone before the lenders.
  WorkerPool pool_;
};

Gang::Gang(GangOptions options, std::vector<std::unique_ptr<Lender>> lenders)
    : impl_(std::make_unique<Impl>(std::move(options), std::move(lenders))) {}

Gang::~Gang() = default;

JobReport Gang::run(Job& job, const JobOptions& options) {
  return impl_->run(job, options);
}

uint32_t Gang::slots() const {
  return impl_->slots();
}

GangStatus Gang::status() const {
  return impl_->status();
}

std::vector<WorkerStatus> Gang::workers() const {
  return impl_->workers();
}

}  // namespace egang
