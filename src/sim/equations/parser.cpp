#include "src/sim/equations/parser.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <limits>
#include <numbers>
#include <span>
#include <utility>

#include "src/base/text.hpp"
#include "src/sim/equations/functions.hpp"

namespace deepcgs::detail {
namespace {

constexpr std::size_t kMostBytes = 1 << 20;
/// The deepest nesting allowed. Brackets, signs and names that are read before their own line all
/// count towards it.
constexpr int kDeepest = 100;
constexpr std::size_t kMostStates = 1000;
constexpr std::size_t kMostContinuousStates = 100;
constexpr std::size_t kMostDelays = 100;
constexpr std::size_t kMostParts = 64;

struct Name {
  enum Kind { kContinuous, kDiscrete, kInput, kSignal, kParameter, kDefined } kind;
  std::optional<Term> term{};
  const Token* formula = nullptr;  ///< The first token of the right-hand side.
  bool open = false;               ///< Whether the parser is in the middle of this name's formula.
};

constexpr std::array kKindNames = {"a state",  "a state",     "an input",
                                   "a signal", "a parameter", "defined by an earlier line"};

/// Returns the words that contain a dot, such as plant.mass. They are read as single names, so that
/// a misspelt one gets a suggestion.
std::vector<std::string> dotted_words(const std::string& text) {
  const auto is_in_word = [](char c) {
    return is_letter(c) || is_digit(c) || c == '_' || c == '.';
  };
  std::vector<std::string> words;
  for (auto first = text.begin(); first != text.end();) {
    const std::string word(first, std::find_if_not(first, text.end(), is_in_word));
    if (is_letter(*first) && word.find('.') != std::string::npos) words.push_back(word);
    first += std::max<std::ptrdiff_t>(std::ssize(word), 1);
  }
  return words;
}

class Parser {
 public:
  Parser(const Equations& given, System& system) : given_(given), system_(system) {}

  void parse() {
    std::vector<std::string> outside = given_.inputs;
    outside.insert(outside.end(), given_.signals.begin(), given_.signals.end());
    for (const auto& [name, value] : given_.parameters) outside.push_back(name);
    for (std::size_t k = 0; k < outside.size(); ++k) declare(outside[k], k);
    std::vector<std::string> declared = outside;
    for (const std::string& name : given_.outputs) declared.push_back(checked(name));
    tokens_ = split_into_tokens(given_.text, declared);
    read_left_sides();

    int slot = EquationStepper::kFirstState;
    for (const auto* group : {&system_.state_names, &outside}) {
      for (const std::string& name : *group) names_.at(name).term = system_.graph.variable(slot++);
    }
    end_of_parameters_ = slot;
    system_.variables = slot + static_cast<int>(given_.outputs.size());
    slot = EquationStepper::kFirstState;
    for (const Token* defined : lines_) {
      Name& name = names_.find(defined->text)->second;
      if (name.kind == Name::kDefined) {
        system_.defined.emplace(defined->text, value_of(name, *defined));
      } else {
        (name.kind == Name::kContinuous ? system_.rates : system_.successors)[slot++] =
            formula_at(name.formula);
      }
    }
    for (const std::string& output : given_.outputs) {
      const auto found = names_.find(output);
      if (found == names_.end())
        throw InputError(fmt::format("no line defines the output {}", excerpt(output)));
      system_.outputs.push_back(value_of(found->second, tokens_.back()));
    }
  }

  /// Parses the text as a single formula, whose variables are the inputs.
  std::vector<Term> parse_alone(const char* subject, bool as_margin) {
    subject_ = subject;
    as_margin_ = as_margin;
    std::vector<std::string> declared;
    for (int slot = EquationStepper::kFirstState; const std::string& name : given_.inputs) {
      const Name meaning{Name::kInput, system_.graph.variable(slot++)};
      if (has_letter(name) && names_.try_emplace(name, meaning).second) declared.push_back(name);
    }
    std::ranges::copy(dotted_words(given_.text), std::back_inserter(declared));
    tokens_ = split_into_tokens(given_.text, declared);
    for (next_ = tokens_.data(); next_ != &tokens_.back() && next_->kind == Token::kLineEnd;)
      ++next_;
    const Term term = choice();
    for (; next_ != &tokens_.back(); ++next_) {
      if (next_->kind != Token::kLineEnd) unexpected("an operator or the end of the formula");
    }
    if (!as_margin) return {term};
    if (!margins_.contains(term.node))
      throw InputError(
          "the condition must be a comparison, such as a <= 1, or several joined by \"and\" or "
          "\"or\"");
    return margins_.at(term.node);
  }

 private:
  static bool has_letter(const std::string& name) {
    return name.find_first_not_of("0123456789.+-*/^<>=!?:(),;#&| \t\r\n") != std::string::npos;
  }

  static const std::string& checked(const std::string& name) {
    if (!has_letter(name))
      throw InputError(fmt::format("the name \"{}\" must hold a letter", excerpt(name)));
    return name;
  }

  void declare(const std::string& name, std::size_t index) {
    const std::size_t inputs = given_.inputs.size();
    const Name::Kind kind = index < inputs                           ? Name::kInput
                            : index < inputs + given_.signals.size() ? Name::kSignal
                                                                     : Name::kParameter;
    if (const auto [found, fresh] = names_.try_emplace(checked(name), Name{kind}); !fresh) {
      throw InputError(fmt::format("{} is both {} and {}; give each a name of its own",
                                   excerpt(name), kKindNames.at(found->second.kind),
                                   kKindNames.at(kind)));
    }
  }

  void read_left_sides() {
    for (next_ = tokens_.data(); next_ != tokens_.data() + tokens_.size(); ++next_) {
      if (next_->kind == Token::kLineEnd) continue;
      const bool state = (next_->text == "der" || next_->text == "next") && next_[1].is("(");
      const Name::Kind kind = !state                 ? Name::kDefined
                              : next_->text == "der" ? Name::kContinuous
                                                     : Name::kDiscrete;
      next_ += state ? 2 : 0;
      const Token& name = *next_;
      const bool named = name.kind == Token::kName;
      next_ += named ? 1 : 0;
      if (!named || (state && !take(")")) || !take("="))
        next_->fail("a line must begin as name = ..., der(name) = ... or next(name) = ...");
      if (const auto [found, fresh] =
              names_.try_emplace(std::string(name.text), Name{kind, {}, next_});
          !fresh)
        name.fail(
            fmt::format("{} is already {}", excerpt(name.text), kKindNames.at(found->second.kind)));
      lines_.push_back(&name);
      if (state) add_state(name, kind == Name::kContinuous);
      while (next_->kind != Token::kLineEnd) ++next_;
      if (next_[-1].kind == Token::kSymbol && !next_[-1].is(")"))
        next_->fail(
            "expected more, but found the end of the line; a formula goes on only inside brackets");
    }
  }

  void add_state(const Token& name, bool continuous) {
    system_.state_names.emplace_back(name.text);
    system_.continuous.push_back(continuous);
    if (system_.state_names.size() > kMostStates ||
        std::cmp_greater(std::ranges::count(system_.continuous, true), kMostContinuousStates)) {
      name.fail(
          fmt::format("a plant may have {} states at most, of which at most {} are continuous",
                      kMostStates, kMostContinuousStates));
    }
  }

  bool take(std::string_view symbol) { return next_->is(symbol) && ++next_ != nullptr; }

  [[noreturn]] void unexpected(const char* wanted) const {
    const char* hint = next_->is(",")   ? "; a decimal is written with a point"
                       : next_->is("=") ? "; write == to compare"
                       : next_->kind == Token::kName || next_->is("(") ? "; a product needs a *"
                                                                       : "";
    next_->fail(fmt::format(
        "expected {}, but found {}{}", wanted,
        next_->kind == Token::kLineEnd ? "the end of the line" : excerpt(next_->text), hint));
  }

  Term formula_at(const Token* first) {
    const Token* const resumed = std::exchange(next_, first);
    const Term term = choice();
    if (next_->kind != Token::kLineEnd) unexpected("an operator or the end of the line");
    next_ = resumed;
    return term;
  }

  Term value_of(Name& name, const Token& use) {
    if (name.term) return *name.term;
    if (std::exchange(name.open, true))
      use.fail(fmt::format("{} is defined in a circle, through itself", excerpt(use.text)));
    return *(name.term = formula_at(name.formula));
  }

  /// Runs a grammar rule that may be recursive, and limits the depth.
  Term nested(Term (Parser::*rule)()) {
    if (++depth_ > kDeepest) {
      next_->fail(fmt::format(
          "brackets, and names that are read before their own line, may nest only {} deep",
          kDeepest));
    }
    const Term term = (this->*rule)();
    --depth_;
    return term;
  }

  // The grammar rules follow, from the lowest operator precedence to the highest.

  Term choice() {
    const Term condition = either();
    if (!take("?")) return condition;
    const Term yes = nested(&Parser::choice);
    if (!take(":")) unexpected("the : of this ?");
    return system_.graph.make(Operation::select, condition, yes, nested(&Parser::choice));
  }

  static Term truth_of(Term a) { return select(a, a.like(1), a.like(0)); }

  /// Returns the margin of the opposite condition. A margin of zero holds, so its opposite must be
  /// slightly negative.
  static Term reversed(Term margin) {
    return select(margin, -1 * margin, margin.like(-std::numeric_limits<double>::min()));
  }

  Term least_margin(Term condition) const {
    Term least = margins_.at(condition.node).front();
    for (const Term part : std::span(margins_.at(condition.node)).subspan(1))
      least = call(Operation::min, least, part);
    return least;
  }

  Term opposite_of(Term a) {
    const Term opposite = select(a, a.like(0), a.like(1));
    if (margins_.contains(a.node)) margins_[opposite.node] = {reversed(least_margin(a))};
    return opposite;
  }

  /// Returns `a and b` if the operation is min, and `a or b` if it is max.
  Term joined(Operation operation, Term a, Term b) {
    const Term whole = operation == Operation::min ? select(a, truth_of(b), a.like(0))
                                                   : select(a, a.like(1), truth_of(b));
    if (!margins_.contains(a.node) || !margins_.contains(b.node)) return whole;
    // (a and b) or c has the parts `a or c` and `b or c`.
    std::vector<Term> parts;
    for (const Term first : margins_.at(a.node)) {
      if (operation == Operation::min) parts.push_back(first);
      for (const Term second :
           operation == Operation::max ? margins_.at(b.node) : std::vector<Term>())
        parts.push_back(call(operation, first, second));
    }
    if (operation == Operation::min)
      std::ranges::copy(margins_.at(b.node), std::back_inserter(parts));
    if (parts.size() > kMostParts) next_->fail("the condition has too many parts; split it");
    margins_[whole.node] = parts;
    return whole;
  }

  Term compared(Operation operation, Term a, Term b) {
    const Term holds = system_.compare(operation, a, b);
    if (!as_margin_) return holds;
    const Term room = call(Operation::subtract, b, a);
    margins_[holds.node] = {operation == Operation::less_equal ? room
                            : operation == Operation::less
                                ? reversed(call(Operation::subtract, a, b))
                                : call(Operation::subtract, a.like(0), call(Operation::abs, room))};
    return holds;
  }

  Term either() {
    Term a = both();
    while (take("||")) a = joined(Operation::max, a, both());
    return a;
  }

  Term both() {
    Term a = negation();
    while (take("&&")) a = joined(Operation::min, a, negation());
    return a;
  }

  Term negation() {
    if (take("not")) return opposite_of(nested(&Parser::negation));
    if (!take("!")) return comparison();
    // C's ! binds more tightly than arithmetic and Python's `not` less, so brackets are required.
    const Term a = nested(next_->is("!") ? &Parser::negation : &Parser::factor);
    for (const char* symbol : {"+", "-", "*", "/", "<", "<=", ">", ">=", "==", "!="}) {
      if (next_->is(symbol))
        next_->fail("put brackets around the ! and what it negates, or around all that it negates");
    }
    return opposite_of(a);
  }

  /// A chain such as 2 < t < 4 holds if each of its links does.
  Term comparison() {
    Term a = sum();
    std::optional<Term> holds;
    bool equality = false;
    for (const Token* sign = next_;
         take("<") || take("<=") || take(">") || take(">=") || take("==") || take("!=");
         sign = next_) {
      equality = equality || sign->is("==") || sign->is("!=");
      if (holds && equality) sign->fail("a chain of comparisons with == or != needs brackets");
      const Term b = sum();
      const Operation order = sign->text.size() == 1 ? Operation::less : Operation::less_equal;
      Term link = equality               ? compared(Operation::equal, a, b)
                  : sign->text[0] == '<' ? compared(order, a, b)
                                         : compared(order, b, a);
      if (sign->is("!=")) link = opposite_of(link);
      holds = holds ? joined(Operation::min, *holds, link) : link;
      a = b;
    }
    return holds.value_or(a);
  }

  Term sum() {
    Term a = product();
    for (const Token* sign = next_; take("+") || take("-"); sign = next_)
      a = call(sign->is("+") ? Operation::add : Operation::subtract, a, product());
    return a;
  }

  Term product() {
    Term a = nested(&Parser::factor);
    for (const Token* sign = next_; take("*") || take("/"); sign = next_)
      a = call(sign->is("*") ? Operation::multiply : Operation::divide, a, nested(&Parser::factor));
    return a;
  }

  /// A power binds more tightly than the sign before it, and its exponent may have its own sign.
  Term factor() {
    if (take("+")) return nested(&Parser::factor);
    if (take("-")) return -1 * nested(&Parser::factor);
    const Term base = operand();
    return take("^") ? System::power(base, nested(&Parser::factor)) : base;
  }

  Term operand() {
    if (take("(")) {
      const Term inner = choice();
      if (!take(")")) unexpected("an operator or )");
      return inner;
    }
    if (next_->kind == Token::kNumber) return system_.graph.constant(next_++->number);
    if (next_->kind != Token::kName) unexpected("a number, a name or (");
    const Token& name = *next_++;
    if (take("("))
      return name.text == "delay" ? delay() : call_function(system_, name, arguments());
    if (const auto found = names_.find(name.text); found != names_.end())
      return value_of(found->second, name);
    if (name.text == "t" && !as_margin_) return system_.time();
    if (name.text == "pi" || name.text == "_pi") return system_.graph.constant(std::numbers::pi);
    if (name.text == "_e") return system_.graph.constant(std::numbers::e);
    std::vector<std::string> known;
    for (const auto& [text, meaning] : names_) known.push_back(text);
    name.fail(fmt::format("{} is not {}; {}", excerpt(name.text),
                          subject_ != nullptr
                              ? subject_
                              : "defined by a line, and is not an input, a parameter or a signal",
                          suggest(std::string(name.text), known)));
  }

  /// Parses the arguments of a call. It rejects max(t, 0,5), where the comma without a space was
  /// most likely meant as a decimal point.
  std::vector<Term> arguments() {
    std::vector<Term> terms = {choice()};
    const Token* doubtful = nullptr;
    bool spaced = false;
    for (const Token* comma = next_; take(","); comma = next_) {
      const bool tight = comma->line == next_->line && comma->column + 1 == next_->column;
      spaced = spaced || !tight;
      if (tight && comma[-1].kind == Token::kNumber && next_->kind == Token::kNumber)
        doubtful = comma;
      terms.push_back(choice());
    }
    if (doubtful != nullptr && spaced)
      doubtful->fail("write a decimal with a point, or put a space after this comma");
    if (!take(")")) unexpected("an operator, a comma or )");
    return terms;
  }

  Term delay() {
    const Token& source = *next_;
    if (subject_ != nullptr) source.fail("delay works only in a plant's equations; name it there");
    const auto found = names_.find(source.text);
    if (source.kind != Token::kName || found == names_.end() || !next_[1].is(",") ||
        found->second.kind == Name::kContinuous || found->second.kind > Name::kSignal)
      source.fail("write delay(name, seconds), for an input, a signal or a discrete state");
    const Token& length = *(next_ += 2);
    const Term seconds = choice();
    if (!take(")")) unexpected("an operator or )");
    const auto is_parameter = [&](int slot) {
      return slot < end_of_parameters_ &&
             slot >= end_of_parameters_ - std::ssize(given_.parameters);
    };
    if (!std::ranges::all_of(system_.graph.slots_read(seconds), is_parameter))
      length.fail("the seconds of a delay may depend only on parameters");
    if (!(seconds.constant().value_or(0) >= 0)) length.fail("a delay must be at least 0");
    if (system_.delays.size() == kMostDelays)
      source.fail(fmt::format("a plant may have {} delays at most", kMostDelays));
    return system_.delayed(value_of(found->second, source), seconds);
  }

  const Equations& given_;
  System& system_;
  std::vector<Token> tokens_;
  std::map<std::string, Name, std::less<>> names_;
  std::vector<const Token*> lines_;  ///< The name that each line defines.
  const Token* next_ = nullptr;
  int end_of_parameters_ = 0;
  int depth_ = 0;
  const char* subject_ = nullptr;  ///< Set only when a single formula is parsed.
  bool as_margin_ = false;
  /// The margins of the parts of each condition, keyed by the condition's node.
  std::map<int, std::vector<Term>> margins_;
};

}  // namespace

void parse_equations(const Equations& equations, System& system) {
  if (equations.text.size() > kMostBytes)
    throw InputError(
        fmt::format("the equations are longer than the limit of {} bytes", kMostBytes));
  Parser(equations, system).parse();
}

Term parse_formula(const std::string& text, const std::vector<std::string>& names,
                   const char* subject, System& system) {
  return Parser({text, names, {}}, system).parse_alone(subject, false).front();
}

std::vector<Term> parse_margins(const std::string& text, const std::vector<std::string>& names,
                                const char* subject, System& system) {
  return Parser({text, names, {}}, system).parse_alone(subject, true);
}

}  // namespace deepcgs::detail
