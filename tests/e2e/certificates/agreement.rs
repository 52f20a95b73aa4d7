//! Generated tiers and lists: we admit none that `openssl verify` refuses, and refuse none that it
//! admits, but for the kinds that are named here. `AGREEMENT_SEEDS=0..5000` makes a long run.

use base64::prelude::{BASE64_STANDARD, Engine};
use openssl::hash::MessageDigest;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::Company;
use crate::agreement::seeds;
use crate::support::process::{command, run};
use crate::support::tiers::{DAY, Draft, HOUR, Issued, List, ON_HOLD, REMOVED, joined};

const VERIFY: &str = "openssl verify -purpose sslclient -auth_level 2 -policy_check -policy anyPolicy \
    -crl_check_all -extended_crl -use_deltas -no-CApath -no-CAstore -CAfile root.pem -untrusted tiers.pem -CRLfile lists.pem client.pem";
const POINT: &str = "http://pki.example/1.crl";
const OTHER_POINT: &str = "http://pki.example/2.crl";

const OF_ANY: &[(&str, &str)] = &[
    ("extendedKeyUsage", "serverAuth"),
    ("extendedKeyUsage", "critical,serverAuth,clientAuth"),
    ("extendedKeyUsage", "emailProtection"),
    ("1.3.6.1.4.1.32473.9", "critical,DER:0500"),
    ("1.3.6.1.4.1.32473.9", "DER:0500"),
    ("crlDistributionPoints", "URI:http://pki.example/1.crl"),
    ("crlDistributionPoints", "URI:http://pki.example/2.crl"),
];
const OF_AUTHORITIES: &[(&str, &str)] = &[
    ("basicConstraints", "critical,CA:false"),
    ("basicConstraints", "critical,CA:true,pathlen:0"),
    ("basicConstraints", "critical,CA:true,pathlen:1"),
    ("keyUsage", "keyCertSign"),
    ("keyUsage", "cRLSign,digitalSignature"),
    ("nameConstraints", "critical,permitted;email:local.example"),
    ("nameConstraints", "critical,permitted;email:other.example"),
    ("nameConstraints", "critical,excluded;email:local.example"),
    ("nameConstraints", "critical,permitted;DNS:other.example"),
];
const OF_USERS: &[(&str, &str)] = &[
    ("keyUsage", "critical,digitalSignature"),
    ("keyUsage", "keyEncipherment"),
    ("nsCertType", "server"),
    ("nsCertType", "client"),
    ("basicConstraints", "CA:true"),
];
const ANY_POLICY: &str = "2.5.29.32.0";
const POLICIES: &[&str] = &[
    "1.2.3.1",
    "1.2.3.2",
    "1.2.3.1,1.2.3.2",
    "2.5.29.32.0",
    "2.5.29.32.0",
    "critical,2.5.29.32.0,1.2.3.1",
];
const OF_POLICIES: &[(&str, &str)] = &[
    ("policyMappings", "1.2.3.1:1.2.3.2"),
    ("policyMappings", "1.2.3.2:1.2.3.1,1.2.3.1:1.2.3.3"),
    ("policyConstraints", "requireExplicitPolicy:0"),
    ("policyConstraints", "requireExplicitPolicy:2"),
    (
        "policyConstraints",
        "requireExplicitPolicy:0,inhibitPolicyMapping:0",
    ),
    (
        "policyConstraints",
        "requireExplicitPolicy:0,inhibitPolicyMapping:1",
    ),
    ("inhibitAnyPolicy", "0"),
    ("inhibitAnyPolicy", "1"),
];

/// The root comes first, and the user last.
struct Case {
    tiers: Vec<Issued>,
    /// How many of them are in the file of authorities. The client sends the others.
    in_file: usize,
    lists: Vec<Vec<u8>>,
}

impl Case {
    fn shown(&self) -> String {
        let texts = self
            .tiers
            .iter()
            .flat_map(|tier| tier.certificate.to_text().unwrap());
        String::from_utf8(texts.collect()).unwrap()
    }

    /// Ours, and OpenSSL's.
    fn verdicts(&self, company: &Company) -> ([bool; 2], String) {
        let tiers: Vec<_> = self.tiers.iter().collect();
        let (file, sent) = tiers.split_at(self.in_file);
        company.trust(file);
        company.use_lists(&self.lists);
        let ours = company.examine(&sent.iter().rev().copied().collect::<Vec<_>>());

        let lab = &company.lab;
        lab.write("root.pem", tiers[0].pem());
        lab.write("tiers.pem", joined(&tiers[1..]));
        let armoured = self.lists.iter().map(|list| {
            format!(
                "-----BEGIN X509 CRL-----\n{}\n-----END X509 CRL-----\n",
                BASE64_STANDARD.encode(list)
            )
        });
        lab.write("lists.pem", armoured.collect::<String>());
        let theirs = run(command(VERIFY).current_dir(&lab.folder), "");
        assert!(
            theirs.text.contains(": OK") || theirs.text.contains("depth lookup"),
            "{}",
            theirs.text
        );
        (
            [ours.code == Some(0), theirs.code == Some(0)],
            ours.text + &theirs.text,
        )
    }
}

struct Generator {
    random: StdRng,
    /// So many draws in a hundred give something unusual.
    oddness: u32,
    has_policies: bool,
    inhibits_any_policy: bool,
}

impl Generator {
    fn case(seed: u64) -> Case {
        let mut random = StdRng::seed_from_u64(seed);
        let has_policies = random.random_ratio(1, 3);
        let oddness = if has_policies { 3 } else { 15 };
        let mut this = Self {
            random,
            oddness,
            has_policies,
            inhibits_any_policy: false,
        };
        let mut tiers = vec![
            this.vary(Draft::authority("root"), OF_AUTHORITIES)
                .self_signed(),
        ];
        for depth in 0..this.random.random_range(0..=3) {
            let draft = this.vary(Draft::authority(&format!("tier {depth}")), OF_AUTHORITIES);
            tiers.push(this.issue(draft, &tiers[depth]));
        }
        let draft = this.vary(Draft::user(), OF_USERS);
        tiers.push(this.issue(draft, tiers.last().unwrap()));
        let mut lists = vec![Draft::authority("stranger").self_signed().list().der()];
        for (depth, pair) in tiers.windows(2).enumerate() {
            lists.extend(this.lists(&pair[0], &pair[1], depth == 0));
        }
        let in_file = this.random.random_range(1..tiers.len());
        Case {
            tiers,
            in_file,
            lists,
        }
    }

    fn is_odd(&mut self) -> bool {
        self.random.random_ratio(self.oddness, 100)
    }

    fn vary(&mut self, mut draft: Draft, own: &[(&str, &str)]) -> Draft {
        for choices in [OF_ANY, own] {
            if self.is_odd() {
                let (extension, value) = choices.choose(&mut self.random).unwrap();
                draft = draft.with(extension, value);
            }
        }
        if self.has_policies && self.random.random_ratio(9, 10) {
            let policies = POLICIES.choose(&mut self.random).unwrap();
            draft = draft.with("certificatePolicies", policies);
            // One of the kinds where we differ.
            let may_not_map = self.inhibits_any_policy && policies.contains(ANY_POLICY);
            for _ in 0..if own == OF_AUTHORITIES { 2 } else { 0 } {
                let (extension, value) = *OF_POLICIES.choose(&mut self.random).unwrap();
                self.inhibits_any_policy |= extension == "inhibitAnyPolicy";
                if !(may_not_map && extension == "policyMappings") {
                    draft = draft.with(extension, value);
                }
            }
        }
        if self.is_odd() {
            match self.random.random_range(0..8) {
                0 => draft.life.1 = -HOUR,
                1 => draft.life.0 = HOUR,
                2 => draft.digest = MessageDigest::sha1(),
                _ => draft.digest = MessageDigest::sha512(),
            }
        }
        draft
    }

    fn issue(&mut self, draft: Draft, issuer: &Issued) -> Issued {
        let mut signer = issuer.clone();
        if self.is_odd() && self.is_odd() {
            signer.key = Draft::user().key;
        }
        draft.by(&signer)
    }

    /// OpenSSL asks the root's list about the root too, so that one is for all certificates.
    fn lists(&mut self, issuer: &Issued, subject: &Issued, is_root: bool) -> Vec<Vec<u8>> {
        let list = issuer.list().padded_with(self.random.random_range(0..5));
        if !self.is_odd() && !self.is_odd() {
            return vec![list.der()];
        }
        let base = list.clone().announcing_deltas(POINT);
        let delta = issuer.list().delta();
        let older = issuer.list().dated(-DAY, DAY);
        let lists = match self.random.random_range(0..if is_root { 14 } else { 21 }) {
            0 => vec![],
            1 => return vec![list.damaged()],
            2 => vec![list.revoking(subject)],
            3 => vec![list.listing(subject, ON_HOLD)],
            4 => vec![list.dated(-DAY, -HOUR)],
            5 => vec![list.dated(HOUR, DAY)],
            6 => vec![list.with("1.3.6.1.4.1.32473.9", true, &[5, 0])],
            7 => vec![older, list.revoking(subject)],
            8 => vec![list, older.listing(subject, ON_HOLD)],
            9 => vec![list.revoking(subject), issuer.list().dated(DAY, 2 * DAY)],
            10 => vec![base, delta],
            11 => vec![base, delta.revoking(subject)],
            12 => vec![
                base.listing(subject, ON_HOLD),
                delta.listing(subject, REMOVED),
            ],
            13 => vec![base.revoking(subject), delta],
            14 => vec![list.only_for_users()],
            15 => vec![list.only_for_authorities()],
            16 => vec![list.only_for_key_compromise()],
            17 => vec![list.for_point(POINT)],
            18 => vec![
                list.for_point(POINT).revoking(subject),
                older.for_point(OTHER_POINT).revoking(subject),
            ],
            19 => vec![list.only_for_users(), older.only_for_authorities()],
            _ => vec![list.for_point(OTHER_POINT), older],
        };
        lists.iter().map(List::der).collect()
    }
}

#[test]
#[ignore = "needs OpenSSL"]
fn generated_tiers_and_lists_get_the_verdict_of_openssl_verify() {
    let company = Company::new();
    let mut counts = [0; 2];
    for seed in seeds(0..250) {
        let case = Generator::case(seed);
        let ([ours, theirs], texts) = case.verdicts(&company);
        assert_eq!(ours, theirs, "seed {seed}\n{texts}{}", case.shown());
        counts[usize::from(ours)] += 1;
    }
    println!("refused {}, admitted {}", counts[0], counts[1]);
    assert!(
        counts[0] < 4 * counts[1] && counts[1] < 4 * counts[0],
        "{counts:?}"
    );
}

#[test]
#[ignore = "needs OpenSSL"]
fn these_are_the_kinds_where_we_differ_from_openssl_verify() {
    let company = Company::new();
    let root = &company.root;
    let user = Draft::user()
        .with("crlDistributionPoints", &format!("URI:{POINT}"))
        .by(root);
    let with = |extension, value| Draft::user().with(extension, value).by(root);
    let base = || root.list().announcing_deltas(POINT);
    let delta = || root.list().delta().dated(-60, DAY);
    let differs = |kind: &str, user: &Issued, lists: &[List], expected| {
        let case = Case {
            tiers: vec![root.clone(), user.clone()],
            in_file: 1,
            lists: lists.iter().map(List::der).collect(),
        };
        let (verdicts, texts) = case.verdicts(&company);
        assert_eq!(verdicts, expected, "{kind}\n{texts}");
    };
    let bound = Draft::authority("bound")
        .with("nameConstraints", "permitted;DNS:corp.example")
        .by(root);
    let mut dotted = Draft::user();
    dotted.name = "bob.smith".into();
    let case = Case {
        lists: vec![root.list().der(), bound.list().der()],
        tiers: vec![root.clone(), bound.clone(), dotted.by(&bound)],
        in_file: 2,
    };
    assert_eq!(
        case.verdicts(&company).0,
        [true, false],
        "an unused common name is no host's"
    );

    let any_purpose = with("extendedKeyUsage", "anyExtendedKeyUsage");
    for (kind, user, list) in [
        (
            "anyExtendedKeyUsage, as in Windows",
            &any_purpose,
            root.list(),
        ),
        (
            "an anchor needs no list about itself",
            &user,
            root.list().only_for_users(),
        ),
        (
            "the authority's clock may be a little ahead",
            &user,
            root.list().dated(200, DAY),
        ),
    ] {
        differs(kind, user, &[list], [true, false]);
    }
    let cannot_sign = with("keyUsage", "keyAgreement");
    differs(
        "a key that may not sign",
        &cannot_sign,
        &[root.list()],
        [false, true],
    );
    for (kind, lists) in [
        (
            "revoked in any list",
            vec![
                root.list().revoking(&user),
                root.list().dated(-60, DAY).for_point(POINT),
            ],
        ),
        (
            "a delta list that its base does not announce",
            vec![root.list(), delta().revoking(&user)],
        ),
        (
            "an expired delta list",
            vec![base(), delta().dated(-2 * HOUR, -60)],
        ),
        (
            "an expired base beside a current delta",
            vec![base().dated(-DAY, -60), delta()],
        ),
        (
            "only a hold can be lifted",
            vec![base().revoking(&user), delta().listing(&user, REMOVED)],
        ),
    ] {
        differs(kind, &user, &lists, [false, true]);
    }
}

/// RFC 5280, 6.1.3 d 2.
#[test]
#[ignore = "needs OpenSSL"]
fn we_also_differ_in_mapping_nothing_from_an_any_policy_that_is_inhibited() {
    let company = Company::new();
    let with_any = |name| Draft::authority(name).with("certificatePolicies", ANY_POLICY);
    let upper = with_any("upper")
        .with("inhibitAnyPolicy", "0")
        .by(&company.root);
    let lower = with_any("lower")
        .with("policyMappings", "1.2.3.1:1.2.3.2")
        .with("policyConstraints", "requireExplicitPolicy:0")
        .by(&upper);
    let user = Draft::user()
        .with("certificatePolicies", "1.2.3.2")
        .by(&lower);
    let case = Case {
        lists: [&company.root, &upper, &lower]
            .map(|each| each.list().der())
            .into(),
        tiers: vec![company.root.clone(), upper, lower, user],
        in_file: 1,
    };
    assert_eq!(case.verdicts(&company).0, [false, true]);
}
