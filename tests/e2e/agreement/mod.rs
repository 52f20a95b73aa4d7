//! Generated companies in real directories: each login must agree with the entry's own bind, and with
//! the groups that the generator gave it. `AGREEMENT_SEEDS=1..50` makes a long run.

mod company;
mod loading;
mod logins;

use std::collections::BTreeSet;
use std::ops::Range;

use self::company::{Company, State};
use self::logins::{Logins, MODES, Mode};
use crate::support::ds389::Ds389;
use crate::support::forests::Forests;
use crate::support::lab::Lab;
use crate::support::namespace::isolated;
use crate::support::slapd::{self, SUFFIX};
use crate::support::wire::{CLASS, Reply};

const FILTER_ID: u8 = 11;

pub fn seeds(quick: Range<u64>) -> Range<u64> {
    let Ok(stated) = std::env::var("AGREEMENT_SEEDS") else {
        return quick;
    };
    let (first, end) = stated.split_once("..").unwrap();
    first.parse().unwrap()..end.parse().unwrap()
}

/// One for each mode, all with the company's rules.
fn clients(company: &Company) -> String {
    let [by_dn, by_name] = company.denied.map(|index| &company.groups[index]);
    let admitted: Vec<_> = company
        .admitted
        .iter()
        .map(|index| &company.groups[*index].name)
        .collect();
    let last = if admitted.is_empty() {
        String::new()
    } else {
        format!("group = {admitted:?}")
    };
    let rules = format!(
        "[{{ ou = {:?}, deny = true }}, {{ group = ['{}', '{}'], deny = true }}, {{ {last} }}]",
        [0, 1].map(|domain| format!("ou=temps,{}", company.unit(domain))),
        company.group_dn(by_dn),
        by_name.name
    );
    let client = |mode: &Mode| {
        format!(
            "[[client]]\n{}\nstores = ['corp', 'dm']\ngroup_attribute = 'Class'\ngroup_format = 'dn'\n\
             reply = {{ Filter-Id = {{ from = 'employeeNumber' }} }}\nrule = {rules}\n",
            mode.setting()
        )
    };
    MODES.iter().map(client).collect::<String>()
        + "[limits]\npassword_failures = 100\nspray_names = 0\n"
}

/// How many logins were admitted, and how many refused.
#[derive(Default, Debug)]
struct Tally {
    accepts: usize,
    rejects: usize,
}

impl Tally {
    fn compare(
        &mut self,
        company: &Company,
        stores: &str,
        binds: impl Fn(usize, &str, &str) -> bool,
    ) {
        let lab = Lab::v2();
        let mut logins = Logins::new(&lab, company, &format!("{stores}{}", clients(company)));
        for (index, person) in company.people.iter().enumerate() {
            let is_bound = binds(
                person.domain,
                &company.person_dn(person),
                &person.password(),
            );
            assert_eq!(
                is_bound,
                matches!(person.state, State::Good | State::Barred),
                "{person:?}"
            );
            let may_come_in =
                is_bound && person.state != State::Barred && company.rules_admit(index);
            let must_come_in =
                may_come_in && !person.is_state_hidden && !company.has_hidden_group();
            for (typed, meant) in company.spellings(index) {
                for mode in MODES
                    .into_iter()
                    .filter(|mode| company.is_windows || *mode != Mode::MsChap)
                {
                    // With no password, nothing tells who typed another's name.
                    if meant != index && mode == Mode::PushOnly {
                        continue;
                    }
                    let accept = logins.attempt(mode, &typed, person);
                    let case = || {
                        format!(
                            "{typed:?} by {mode:?} as {person:?}\n{}\n{company:?}",
                            logins.last_line()
                        )
                    };
                    let Some(accept) = accept else {
                        assert!(!(must_come_in && meant == index), "refused {}", case());
                        self.rejects += 1;
                        continue;
                    };
                    assert!(may_come_in && meant == index, "admitted {}", case());
                    assert_eq!(accept.texts(FILTER_ID), [&person.id], "{}", case());
                    let (sent, given) = (groups_in(&accept, company), company.groups_of(index));
                    let agree =
                        sent == given || (company.has_hidden_group() && sent.is_subset(&given));
                    assert!(agree, "groups {sent:?} for {given:?}: {}", case());
                    self.accepts += 1;
                }
            }
        }
    }

    fn report(&self, directory: &str) {
        println!("agreement with {directory}: {self:?}");
        assert!(self.accepts > 0 && self.rejects > 0);
    }
}

fn groups_in(accept: &Reply, company: &Company) -> BTreeSet<usize> {
    let sent = accept.all(CLASS);
    let is_sent = |dn: String| {
        sent.iter()
            .any(|each| each.eq_ignore_ascii_case(dn.as_bytes()))
    };
    (0..company.groups.len())
        .filter(|index| is_sent(company.group_dn(&company.groups[*index])))
        .collect()
}

#[test]
#[ignore = "needs Samba, dnsmasq and root"]
fn with_two_samba_forests() {
    isolated(|| {
        let (forests, mut tally) = (Forests::start(), Tally::default());
        let stores = forests.sections("esa_name = '{employeeNumber}'\nntlm_auth = 'ntlm_auth'");
        for seed in seeds(1..2) {
            let company = Company::generate(seed, true);
            company.load_into_samba(&forests);
            tally.compare(&company, &stores, |domain, dn, password| {
                [&forests.corp, &forests.dm][domain].binds(dn, password)
            });
        }
        tally.report("Samba");
    });
}

#[test]
#[ignore = "needs slapd"]
fn with_slapd() {
    let mut tally = Tally::default();
    for seed in seeds(1..4) {
        let company = Company::generate(seed, false);
        let server = company.load_into_slapd();
        let stores = company.posix_sections(server.port, true);
        tally.compare(&company, &stores, |_, dn, password| {
            server.accepts_with(dn, password)
        });
    }
    tally.report("slapd");
}

#[test]
#[ignore = "needs 389 Directory Server and root"]
fn with_389() {
    isolated(|| {
        let (server, mut tally) = (Ds389::start(), Tally::default());
        server.turn_policy_on();
        server.apply("dn: cn=config\nchangetype: modify\nreplace: passwordMaxFailure\npasswordMaxFailure: 30000\n");
        server.rule(SUFFIX, "allow", &["objectClass", "ou"]);
        for seed in seeds(1..4) {
            let company = Company::generate(seed, false);
            company.load_into_389(&server);
            let stores = company.posix_sections(server.port(), false);
            tally.compare(&company, &stores, |_, dn, password| {
                slapd::binds(server.port(), dn, password)
            });
        }
        tally.report("389");
    });
}
