//! Finds the values that a call's expressions name, and notes which must not come back.

use std::collections::BTreeMap;

use bytes::Bytes;
use itertools::Itertools;
use reqwest::header::{ACCEPT_ENCODING, EXPECT, HOST, HeaderMap, HeaderValue, RANGE};

use super::body::{fill_body, form_bytes, has_expression, is_json, unfilled};
use super::charset::media_type;
use super::escapes::{header_value, in_json, one_line, spellings};
use super::{Relay, Shapes, end_to_end};
use crate::access::{Sending, SentForm, SentSecrets};
use crate::domain::application::{Permission, Transform};
use crate::domain::data::stored_main_number;
use crate::domain::json::Json;
use crate::domain::limits::BODY_BYTES_MAX;
use crate::domain::proxy::{Echoes, Proxy, reads_entry};
use crate::domain::{Error, Ordinal, Result, Token, security_code};
use crate::vault::{Placeholders, Reader, Subjects, code_source, is_use_due};

pub const CONFIGURED_SECRET_BYTES_MIN: usize = 8;
/// Of all the headers of one call. Few servers take more.
const HEADER_BYTES_MAX: usize = 64 << 10;

/// The tokens that the caller may use, and the proxy's configuration.
struct Usable<'a> {
    reader: &'a Reader<'a>,
    proxy: Option<&'a Proxy>,
    shapes: Shapes,
    echoes: Echoes,
    /// Of the subject in hand.
    hidden: Sending,
    /// Of the secrets in the expression in hand.
    form: SentForm,
    used: Vec<Ordinal>,
}

/// Also gives what must not come back.
pub(super) fn detokenized(
    reader: &Reader<'_>,
    relay: &Relay,
    body: Bytes,
    proxy: Option<&Proxy>,
) -> Result<Filled> {
    let mut headers = end_to_end(&relay.headers);
    // A compressed or partial reply could not be searched for echoes.
    [HOST, EXPECT, RANGE].iter().for_each(|name| _ = headers.remove(name));
    headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    if reader.caller.keyless.is_some() || proxy.is_some_and(|proxy| !proxy.settings.detokenizes) {
        return Ok(Filled { headers, body, ..Filled::default() });
    }
    if [&relay.path, &relay.query].iter().any(|part| has_expression(&form_bytes(part))) {
        return Err(unfilled("it lies in the URL, which servers log"));
    }
    let usable = Usable {
        reader,
        proxy,
        shapes: relay.shapes,
        echoes: Echoes::default(),
        hidden: Sending::default(),
        form: SentForm::default(),
        used: Vec::new(),
    };
    let mut values = Placeholders::new(usable);
    headers.values_mut().try_for_each(|value| fill_header(&mut values, value))?;
    if headers.values().map(HeaderValue::len).sum::<usize>() > HEADER_BYTES_MAX {
        return Err(Error::TooLarge(format!(
            "the headers would be over {} KiB",
            HEADER_BYTES_MAX >> 10
        )));
    }
    let (filled, written) = (fill_body(&mut values, &headers, &body)?, body);
    let (body, mut echoes) = (filled.map_or(written.clone(), Bytes::from), values.subjects.echoes);
    echoes.note_request(&written, &body, is_json(&media_type(&headers), &body));
    Ok(Filled { headers, body, echoes, used: values.subjects.used })
}

impl Subjects for Usable<'_> {
    const BYTES_MAX: usize = BODY_BYTES_MAX;

    fn find(&mut self, subject: &str) -> Result<Option<(Json, BTreeMap<String, String>)>> {
        if let Some(name) = subject.strip_prefix("config:") {
            let name = name.trim().trim_matches(['\'', '"']);
            let value = self.proxy.and_then(|proxy| proxy.settings.configuration.get(name));
            let value = value.ok_or_else(|| {
                Error::invalid("", "an expression names no entry of the proxy's configuration")
            })?;
            // A short entry is a setting, such as a currency.
            let is_secret = value.len() >= CONFIGURED_SECRET_BYTES_MIN;
            let mut headers =
                self.proxy.iter().flat_map(|it| it.settings.added.request_headers.values());
            if is_secret && headers.any(|source| reads_entry(source, name)) {
                let cause = "an expression names a secret of the proxy's request_headers, which a call may not send itself";
                return Err(Error::invalid("", cause));
            }
            self.echoes.take_from(subject);
            self.hidden = if is_secret { Sending::of_text(value) } else { Sending::default() };
            return Ok(Some((Json::of(value)?, BTreeMap::new())));
        }
        let (reader, whole) = (self.reader, subject.strip_prefix("token:"));
        let found = reader.token_named(whole.unwrap_or(subject).trim())?;
        let Some(mut stored) = found.filter(|it| it.value.is_active(reader.now)) else {
            return Ok(None);
        };
        self.echoes.take_from(&code_source(&stored));
        self.used.extend(is_use_due(&stored.value, reader.now).then_some(stored.ordinal));
        self.hidden = Sending::default();
        if reader.caller.transform(Permission::TokenUse, &stored.value, reader.now)
            == Ok(Transform::Reveal)
        {
            self.add_security_code(&mut stored.value)?;
            let data = stored.value.data.as_ref().map_or("", Json::text);
            stored_main_number(stored.value.kind, data)
                .iter()
                .for_each(|it| self.echoes.add_main_number(it));
            let is_seen = reader.caller.sees_in_plain(&stored.value, reader.now);
            let hidden = reader.caller.sending(&stored.value, is_seen, reader.now);
            self.hidden = if whole.is_some() { hidden.under("data") } else { hidden };
        }
        let shown = reader.show(Permission::TokenUse, stored)?;
        let value = match whole {
            Some(_) => (self.shapes.shown)(&shown, reader.caller.tenant()?.id)?,
            None => shown.data_or_null(),
        };
        Ok(Some((value, shown.token.metadata)))
    }

    fn admit(&mut self, filters: &str, is_apart: bool) -> Result<(), &'static str> {
        let allowed = self.proxy.map_or(&[][..], |proxy| &proxy.settings.added.allowed_filters);
        let SentSecrets { secrets, form } = self.hidden.secrets_for(filters, allowed).ok_or(
            "would cut or encode a secret that this key may not read; send it whole, or list these filters in a proxy's allowed_filters",
        )?;
        if !is_apart && (form == SentForm::Encoded || secrets.iter().any(|it| Echoes::is_short(it)))
        {
            return Err(
                "gives a short or encoded secret, which must stand apart from letters, digits and other expressions",
            );
        }
        self.form = form;
        // A member of a value that becomes text is escaped once more.
        let texts = secrets.into_iter().flat_map(|secret| [in_json(&secret), secret]).dedup();
        texts.flat_map(|it| spellings(&it)).dedup().for_each(|it| self.echoes.add(&it));
        Ok(())
    }

    fn finish(&mut self, filters: &str, output: Json) -> Result<Json, &'static str> {
        // Else a charge would go out without its expired code, or with a mistyped member.
        if !filters.is_empty() && output == Json::null() {
            return Err("gives no value; end it with `| default: ''` if it may be absent");
        }
        let texts = || spellings(&output.string().unwrap_or_else(|| output.text().to_owned()));
        match self.form {
            SentForm::Members => {}
            SentForm::Respelt => texts().for_each(|it| self.echoes.add(&it)),
            SentForm::Encoded => texts().for_each(|it| self.echoes.add_encoded(&it)),
        }
        // The vendor's proxy gives a month as `"11"`, and processors expect that.
        let is_number = output.text().starts_with(|c: char| c.is_ascii_digit() || c == '-');
        Ok(match is_number && !filters.trim_end().ends_with("to_number") {
            true => Json::new(&output.text().into()),
            false => output,
        })
    }
}

impl Usable<'_> {
    /// This is the only place where a kept code is read.
    fn add_security_code(&mut self, card: &mut Token) -> Result<()> {
        let is_kept = self.reader.caller.tenant()?.settings.cvc_retention.duration().is_some();
        let key =
            security_code::record_key(self.reader.blinder(), &card.id, card).filter(|_| is_kept);
        if let Some(code) = key.map_or(Ok(None), |key| self.reader.recall_by_key::<String>(key))? {
            let mut members = card.properties();
            members.insert(security_code::MEMBER.to_owned(), Json::of(&code)?);
            card.data = Some(Json::object(&members));
        }
        Ok(())
    }
}

fn fill_header(values: &mut Placeholders<Usable<'_>>, value: &mut HeaderValue) -> Result<()> {
    match str::from_utf8(value.as_bytes()) {
        Ok(text) if text.contains("{{") => {
            *value = header_value(&values.in_text(text, one_line)?)?;
        }
        Err(_) if has_expression(value.as_bytes()) => {
            return Err(unfilled("its header is not UTF-8"));
        }
        _ => {}
    }
    Ok(())
}

/// A call with its secrets in it.
#[derive(Default)]
pub(super) struct Filled {
    pub headers: HeaderMap,
    pub body: Bytes,
    pub echoes: Echoes,
    /// The tokens whose `last_used` is to be set.
    pub used: Vec<Ordinal>,
}
