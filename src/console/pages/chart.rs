//! Accepts, rejects and outages, as stacked bars.

use maud::{Markup, html};

use super::parts::moment;
use crate::history::Total;

const BAR_PITCH: usize = 10;
const BAR_WIDTH: usize = 8;
const HEIGHT: f64 = 100.0;

pub fn chart(totals: &[Total]) -> Markup {
    let top = round_up(totals.iter().map(Total::all).max().unwrap_or(0));
    let sum = |count: fn(&Total) -> u32| totals.iter().map(count).sum::<u32>();
    html! {
        ul.legend {
            li.good { strong { (sum(|total| total.accepts)) } " accepted" }
            li.bad { strong { (sum(|total| total.rejects)) } " rejected" }
            li.warning { strong { (sum(|total| total.outages)) } " met an outage" }
        }
        div.chart {
            div.scale aria-hidden="true" { span { (top) } span { (top / 2) } span { "0" } }
            svg viewBox={ "0 0 " (totals.len() * BAR_PITCH) " " (HEIGHT) } preserveAspectRatio="none"
                role="img" aria-label="Logins over time" {
                @for height in [0.0, HEIGHT / 2.0, HEIGHT] {
                    line x1="0" x2="100%" y1=(height) y2=(height) {}
                }
                @for (position, total) in totals.iter().enumerate() { (bar(position, total, top)) }
            }
            div.axis {
                @if let Some(first) = totals.first() { (moment(first.start)) }
                @if let Some(middle) = totals.get(totals.len() / 2) { (moment(middle.start)) }
                span { "now" }
            }
        }
    }
}

fn bar(position: usize, total: &Total, top: u32) -> Markup {
    let scaled = |count: u32| HEIGHT * f64::from(count) / f64::from(top);
    let layers = [
        ("good", total.accepts, total.accepts),
        ("bad", total.rejects, total.accepts + total.rejects),
        ("warning", total.outages, total.all()),
    ];
    let counts = format!(
        "{} accepted, {} rejected, {} met an outage",
        total.accepts, total.rejects, total.outages
    );
    html! {
        g {
            title data-time=(total.start) { (counts) }
            @for (tone, count, reach) in layers {
                @if count > 0 {
                    rect class=(tone) x=(position * BAR_PITCH + 1) width=(BAR_WIDTH)
                        y=(HEIGHT - scaled(reach)) height=(scaled(count)) {}
                }
            }
        }
    }
}

/// To an even number that reads well on a scale.
fn round_up(count: u32) -> u32 {
    let step = 10_u32.pow(count.max(1).ilog10()).max(2);
    count.max(1).div_ceil(step).saturating_mul(step)
}
