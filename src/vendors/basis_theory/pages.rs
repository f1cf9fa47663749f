//! The two shapes of page.

use axum::response::Response;
use serde::Serialize;

use crate::api::http::listing::Listing;
use crate::api::http::params::{Params, bounded};
use crate::domain::Result;

pub const SIZE_DEFAULT: usize = 20;
pub const SIZE_MAX: usize = 100;

#[derive(Clone, Copy)]
pub struct Offset {
    number: u64,
    pub size: usize,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "{T}Page"))]
pub struct OffsetPage<'a, T> {
    pagination: OffsetPagination,
    data: &'a [T],
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct OffsetPagination {
    total_items: u64,
    page_number: u64,
    page_size: usize,
    total_pages: u64,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct CursorPage<'a, T> {
    pagination: CursorPagination,
    data: &'a [T],
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct CursorPagination {
    page_size: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<String>,
}

impl Offset {
    pub fn new(page: Option<u64>, size: Option<usize>) -> Result<Self> {
        Ok(Self {
            number: bounded("page", page, 1, 1..=u32::MAX.into())?,
            size: page_size(size, 0)?,
        })
    }

    pub fn of(params: &Params) -> Result<Self> {
        Self::new(params.number("page")?, params.number("size")?)
    }

    pub fn skip(self) -> u64 {
        (self.number - 1) * self.size as u64
    }

    pub fn reply(self, total: u64, data: Listing) -> Result<Response> {
        let pages = if self.size == 0 { 0 } else { total.div_ceil(self.size as u64) };
        let pagination = OffsetPagination {
            total_items: total,
            page_number: self.number,
            page_size: self.size,
            total_pages: pages,
        };
        data.reply(&OffsetPage::<()> { pagination, data: &[] })
    }
}

pub fn page_size(given: Option<usize>, min: usize) -> Result<usize> {
    bounded("size", given, SIZE_DEFAULT, min..=SIZE_MAX)
}

pub fn cursor_reply(next: Option<String>, data: Listing) -> Result<Response> {
    let pagination = CursorPagination { page_size: data.count, next };
    data.reply(&CursorPage::<()> { pagination, data: &[] })
}
