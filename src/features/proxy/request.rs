//! Puts values into a call's headers and body, each escaped for the place where it lands.

use std::collections::BTreeMap;

use bytes::Bytes;
use itertools::Itertools;
use reqwest::header::{ACCEPT_ENCODING, EXPECT, HOST, HeaderMap, HeaderValue, RANGE};

use super::{Relay, Shapes, end_to_end, media_type};
use crate::access::{Sending, SentForm, SentSecrets};
use crate::budget;
use crate::domain::application::{Permission, Transform};
use crate::domain::data::stored_main_number;
use crate::domain::json::{self, Json};
use crate::domain::limits::BODY_BYTES_MAX;
use crate::domain::proxy::{Echoes, Proxy};
use crate::domain::{Error, Ordinal, Result, Token, security_code};
use crate::vault::{Placeholders, Reader, Subjects, code_source, is_use_due};

const CONFIGURED_SECRET_BYTES_MIN: usize = 8;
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
    proxy: Option<&Proxy>,
) -> Result<Filled> {
    let mut headers = end_to_end(&relay.headers);
    // A compressed or partial reply could not be searched for echoes.
    [HOST, EXPECT, ACCEPT_ENCODING, RANGE].iter().for_each(|name| _ = headers.remove(name));
    if proxy.is_some_and(|proxy| !proxy.settings.detokenizes) {
        return Ok(Filled { headers, body: relay.body.clone(), ..Filled::default() });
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
    let body = match str::from_utf8(&relay.body) {
        Ok(text) => fill_body(&mut values, &media_type(&headers), text)?.map(Bytes::from),
        Err(_) => None,
    };
    let (body, mut echoes) = (body.unwrap_or_else(|| relay.body.clone()), values.subjects.echoes);
    echoes.note_request(&relay.body, &body, is_json(&media_type(&headers), &body));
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
            SentForm::Respelt => texts().iter().dedup().for_each(|it| self.echoes.add(it)),
            SentForm::Encoded => texts().iter().for_each(|it| self.echoes.add_encoded(it)),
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
    if let Some(text) = str::from_utf8(value.as_bytes()).ok().filter(|text| text.contains("{{")) {
        *value = HeaderValue::from_bytes(values.in_text(text, one_line)?.as_bytes())
            .map_err(Error::internal)?;
    }
    Ok(())
}

/// `None` if it stays as it is.
fn fill_body(
    values: &mut Placeholders<Usable<'_>>,
    media_type: &str,
    text: &str,
) -> Result<Option<String>> {
    budget::work(text.len() / 64)?;
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let is_json = is_json(media_type, text.as_bytes());
    let filled = match media_type {
        "application/x-www-form-urlencoded" if !is_json => text
            .split('&')
            .map(|pair| fill_pair(values, pair))
            .process_results(|mut pairs| pairs.join("&"))?,
        _ if !text.contains("{{") => return Ok(None),
        _ if is_json => values.in_json(text.as_bytes())?.into_text(),
        _ if media_type.ends_with("xml") || text.trim_start().starts_with('<') => {
            values.in_text(text, xml_text)?
        }
        _ => values.in_text(text, one_line)?,
    };
    Ok(Some(filled))
}

/// curl calls any body a form unless it is told otherwise.
fn is_json(media_type: &str, body: &[u8]) -> bool {
    let starts_so = matches!(body.trim_ascii_start().first(), Some(b'{' | b'['));
    media_type.ends_with("json")
        || (starts_so && json::parse_outline::<serde::de::IgnoredAny>(body).is_ok())
}

fn fill_pair(values: &mut Placeholders<Usable<'_>>, pair: &str) -> Result<String> {
    let decoded =
        form_urlencoded::parse(pair.as_bytes()).next().filter(|(_, value)| value.contains("{{"));
    let Some(((_, value), (name, _))) = decoded.zip(pair.split_once('=')) else {
        return Ok(pair.to_owned());
    };
    percent_encoding::percent_decode_str(pair)
        .decode_utf8()
        .map_err(|_| Error::invalid("", "a form field with an expression is not UTF-8"))?;
    let filled = values.in_text(&value, Ok)?;
    Ok(format!("{name}={}", form_text(&filled)))
}

/// Each way in which a value can be sent.
fn spellings(value: &str) -> [String; 6] {
    let in_json = in_json(value);
    let escape = |unit: u16| {
        u8::try_from(unit)
            .ok()
            .filter(u8::is_ascii)
            .map_or_else(|| format!("\\u{unit:04x}"), |byte| char::from(byte).into())
    };
    let (in_form, in_xml) = (form_text(value), xml_text(value.to_owned()).unwrap_or_default());
    let in_ascii = if in_json.is_ascii() {
        in_json.clone()
    } else {
        in_json.encode_utf16().map(escape).collect()
    };
    [in_json, in_ascii, in_form.replace('+', "%20"), in_form, in_xml, value.to_owned()]
}

fn in_json(value: &str) -> String {
    let quoted = Json::new(&value.into()).into_text();
    quoted[1..quoted.len() - 1].to_owned()
}

fn form_text(value: &str) -> String {
    form_urlencoded::byte_serialize(value.as_bytes()).collect()
}

fn xml_text(value: String) -> Result<String> {
    if value.contains(|c: char| c < ' ' && !"\t\n\r".contains(c)) {
        return Err(Error::invalid(
            "",
            "a value holds a control character, which XML cannot carry",
        ));
    }
    let escape = |text: String, c: char| text.replace(c, &format!("&#{};", u32::from(c)));
    Ok("&<>\"'\t\n\r".chars().fold(value, escape))
}

/// For a place that has no escapes.
pub(super) fn one_line(value: String) -> Result<String> {
    if value.contains(char::is_control) {
        let cause = "a value holds a line break or another control character, which only JSON, a form or XML can carry";
        return Err(Error::invalid("", cause));
    }
    Ok(value)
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
