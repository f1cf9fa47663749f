//! Which types of token a row holds, in a table that mixes cards, bank accounts and IBANs.

use serde_json::json;

use super::cells::plain_digits;
use super::columns::snake_case;
use super::event::Entered;
use super::field::FieldGroup;
use super::plan::ImportPlan;
use crate::domain::TokenType::{self, *};
use crate::domain::json::convert;

/// Reads a type as it is named in a column, by us or by a payment provider.
pub fn parse(text: &str) -> Result<TokenType, String> {
    match snake_case(text).as_str() {
        "credit_card" | "creditcard" | "debit_card" => Ok(Card),
        "ach" | "bank_account" | "us_bank_account" => Ok(Bank),
        "sepa" | "sepa_debit" => Ok(Iban),
        "ssn" => Ok(SocialSecurityNumber),
        "ein" => Ok(EmployerIdNumber),
        "phone" => Ok(PhoneNumber),
        name => convert(&json!(name)).map_err(|error| error.under("token.type").to_string()),
    }
}

/// Usually one. A row that names no type gives a token for each number in it.
pub fn of_row(plan: &ImportPlan, values: &[Entered]) -> Result<Vec<TokenType>, String> {
    if let Some(named) = values.iter().find(|value| value.field.name() == "type") {
        return Ok(vec![parse(&named.text)?]);
    }
    if !plan.is_mixed {
        return Ok(vec![plan.default_type]);
    }
    let number = |group| {
        values.iter().find(|value| value.field.is_number() && value.field.group() == Some(group))
    };
    let (card, bank, iban) =
        (number(FieldGroup::Card), number(FieldGroup::Bank), number(FieldGroup::Whole));
    let has_routing = values.iter().any(|value| value.field.name() == "data.routing_number");
    // Where one column has the numbers of several types, the rest of the row tells them apart.
    let same = |a: &Entered, b: Option<&Entered>| b.is_some_and(|b| a.columns == b.columns);
    let iban = iban.filter(|iban| {
        iban.text.starts_with(char::is_alphabetic) || !(same(iban, card) || same(iban, bank))
    });
    let bank = bank.filter(|bank| (has_routing || !same(bank, card)) && !is_within(bank, iban));
    let card = card.filter(|card| !same(card, bank) && !same(card, iban));
    let card_type = if plan.default_type == GiftCard { GiftCard } else { Card };
    let found = [card.map(|_| card_type), bank.map(|_| Bank), iban.map(|_| Iban)];
    let found: Vec<_> = found.into_iter().flatten().collect();
    if !found.is_empty() {
        return Ok(found);
    }
    // The vault then names the number that is missing.
    let has_column = |group| {
        let fields = plan.mapped.iter().map(|mapped| &mapped.field);
        fields.filter(|field| field.is_number()).any(|field| field.group() == Some(group))
    };
    Ok(vec![match (has_column(FieldGroup::Card), has_column(FieldGroup::Bank)) {
        (true, _) if !has_routing => card_type,
        (_, false) if !has_routing => Iban,
        _ => Bank,
    }])
}

/// Whether a token of this type has a place for a field of this group.
pub fn takes(kind: TokenType, group: FieldGroup) -> bool {
    match kind {
        Token => true,
        Card | NetworkToken | GiftCard => group == FieldGroup::Card,
        Bank => group == FieldGroup::Bank,
        _ => group == FieldGroup::Whole,
    }
}

/// An IBAN holds its account's number, which some exports give too.
pub fn is_within(account: &Entered, iban: Option<&Entered>) -> bool {
    // A shorter one can be in it by chance.
    let is_account = account.field.name() == "data.account_number" && account.text.len() >= 6;
    let holds = |iban: &Entered| plain_digits(&iban.text).contains(&plain_digits(&account.text));
    is_account && iban.is_some_and(holds)
}
