//! Has Liquid parse an output, and keeps what it found.
//!
//! Liquid hands a filter its arguments as it parses, and gives no other access to its tree. So the subject
//! is made the argument of a first filter, and a variable is read by evaluating it against a `Tracer`.

use std::cell::RefCell;
use std::sync::LazyLock;

use liquid_core::model::{KString, KStringCow, KStringRef, ScalarCow};
use liquid_core::parser::{FilterArguments, ParameterReflection};
use liquid_core::runtime::{PartialStore, Registers};
use liquid_core::{
    Expression, Filter, FilterReflection, ParseFilter, Runtime, Value, ValueCow, ValueView,
};

use super::ExpressionError;
use super::filters::{self, Allowed, DEFAULT};
use super::output::{Call, Operand, Output};
use super::pieces::unquoted;

const SUBJECT: Allowed =
    Allowed { name: "subject", arity: 1..=1, function: |_, _| Err("is not allowed") };
const ALLOW_FALSE: &str = "allow_false";

static PARSER: LazyLock<liquid::Parser> = LazyLock::new(|| {
    let builder = filters::allowed()
        .chain([SUBJECT])
        .fold(liquid::ParserBuilder::new(), liquid::ParserBuilder::filter);
    builder.build().expect("building fails only on partial templates, and there are none")
});

thread_local! {
    /// Those of the output that is being parsed.
    static CALLS: RefCell<Vec<Result<Call, ExpressionError>>> = RefCell::default();
}

/// Stands in Liquid's own tree, which is never run.
#[derive(Debug)]
struct Noted;

/// Takes note of the paths that it is asked for. It answers with NaN, which no literal can be.
#[derive(Default)]
struct Tracer {
    variables: RefCell<Vec<Operand>>,
    registers: Registers,
}

pub fn parse_output(chain: &str) -> Result<Output, ExpressionError> {
    // Liquid panics on an integer literal that does not fit 64 bits.
    let bare: String = unquoted(chain).map(|(_, c)| c).collect();
    let mut numbers = bare.split(|c: char| !c.is_ascii_digit());
    if numbers.any(|digits| digits.len() > 18 && digits.parse::<i64>().is_err()) {
        return Err(ExpressionError::Syntax);
    }
    // Basis Theory accepts a comma in place of the first pipe, and its clients rely on that.
    let mut chain = without_range(chain).unwrap_or_else(|| chain.to_owned());
    let first_separator = unquoted(&chain).find(|(_, c)| matches!(c, ',' | '|'));
    if let Some((at, ',')) = first_separator {
        chain.replace_range(at..=at, "|");
    }
    CALLS.take();
    // Its errors quote their input.
    PARSER.parse(&format!("{{{{ nil | {}: {chain} }}}}", SUBJECT.name)).map_err(
        |error| match error.to_string().starts_with("liquid: Unknown filter") {
            true => ExpressionError::UnknownFilter,
            false => ExpressionError::Syntax,
        },
    )?;
    let mut calls = CALLS.take().into_iter();
    let subject =
        calls.next().and_then(|it| it.ok()?.arguments.pop()).ok_or(ExpressionError::Syntax)?;
    let calls: Vec<_> = calls.collect::<Result<_, _>>()?;
    match calls.iter().any(|call| call.name == SUBJECT.name) {
        true => Err(ExpressionError::UnknownFilter),
        false => Ok(Output { subject, calls }),
    }
}

/// `None` unless the chain starts with a range of two integers, and filters it.
fn without_range(chain: &str) -> Option<String> {
    let (range, rest) = chain.strip_prefix('(')?.split_once(')')?;
    let (first, last) = range.split_once("..")?;
    let [first, last] = [first, last].map(|end| end.trim().parse::<i64>().ok());
    let rest = rest.trim_start().strip_prefix('|')?;
    Some(format!("{} | {}: {} | {rest}", first?, filters::UP_TO, last?))
}

impl Allowed {
    fn call(&self, given: FilterArguments<'_>) -> Result<Call, ExpressionError> {
        let mut arguments: Vec<_> = given.positional.collect();
        if !self.arity.contains(&arguments.len()) {
            return Err(ExpressionError::Filter(self.name, "has the wrong arguments"));
        }
        for (name, value) in given.keyword {
            if (self.name, name) != (DEFAULT, ALLOW_FALSE) {
                return Err(ExpressionError::Filter(self.name, "takes no such named argument"));
            }
            arguments.resize(1, Expression::with_literal(""));
            arguments.push(value);
        }
        let arguments = arguments.iter().map(operand).collect::<Option<_>>();
        Ok(Call {
            name: self.name,
            function: self.function,
            arguments: arguments.ok_or(ExpressionError::Syntax)?,
        })
    }
}

fn operand(expression: &Expression) -> Option<Operand> {
    let tracer = Tracer::default();
    let value = expression.try_evaluate(&tracer)?;
    Some(tracer.variables.take().pop().unwrap_or_else(|| literal(&value.to_value())))
}

fn literal(value: &Value) -> Operand {
    // `empty` and `blank` are states.
    Operand::Literal(if value.is_state() {
        "".into()
    } else {
        serde_json::to_value(value).unwrap_or_default()
    })
}

impl ParseFilter for Allowed {
    fn parse(&self, given: FilterArguments<'_>) -> liquid_core::Result<Box<dyn Filter>> {
        CALLS.with_borrow_mut(|calls| calls.push(self.call(given)));
        Ok(Box::new(Noted))
    }

    fn reflection(&self) -> &dyn FilterReflection {
        self
    }
}

impl FilterReflection for Allowed {
    fn name(&self) -> &str {
        self.name
    }

    fn description(&self) -> &str {
        ""
    }

    fn positional_parameters(&self) -> &'static [ParameterReflection] {
        &[]
    }

    fn keyword_parameters(&self) -> &'static [ParameterReflection] {
        &[]
    }
}

impl Filter for Noted {
    fn evaluate(&self, _: &dyn ValueView, _: &dyn Runtime) -> liquid_core::Result<Value> {
        Ok(Value::Nil)
    }
}

impl std::fmt::Display for Noted {
    fn fmt(&self, _: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        Ok(())
    }
}

impl Runtime for Tracer {
    /// The variables within a path's brackets have been asked for just before it.
    fn try_get(&self, path: &[ScalarCow<'_>]) -> Option<ValueCow<'_>> {
        let mut variables = self.variables.borrow_mut();
        let step = |step: &ScalarCow<'_>| match step.type_name() != "string"
            && step.to_float().is_some_and(f64::is_nan)
        {
            true => variables.pop(),
            false => Some(literal(&step.to_value())),
        };
        let mut steps: Vec<_> = path.iter().rev().map(step).collect::<Option<_>>()?;
        steps.reverse();
        variables.push(Operand::Variable(steps));
        Some(Value::scalar(f64::NAN).into())
    }

    fn get(&self, path: &[ScalarCow<'_>]) -> liquid_core::Result<ValueCow<'_>> {
        Ok(self.try_get(path).unwrap_or_default())
    }

    fn partials(&self) -> &dyn PartialStore {
        unreachable!("only a tag asks for these")
    }

    fn name(&self) -> Option<KStringRef<'_>> {
        None
    }

    fn roots(&self) -> std::collections::BTreeSet<KStringCow<'_>> {
        Default::default()
    }

    fn set_global(&self, _: KString, _: Value) -> Option<Value> {
        None
    }

    fn set_index(&self, _: KString, _: Value) -> Option<Value> {
        None
    }

    fn get_index<'a>(&'a self, _: &str) -> Option<ValueCow<'a>> {
        None
    }

    fn registers(&self) -> &Registers {
        &self.registers
    }
}
