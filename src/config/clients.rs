//! `[[client]]` and `[prompt]`

use std::collections::HashSet;

use super::reader::{File, Node, Result, Section};
use super::{rules, values};
use crate::esa;
use crate::login::splitter::Splitter;
use crate::login::{Mode, Policy, Prompts, Selector};
use crate::radius::Secret;
use crate::radius::dictionary::Dictionary;
use crate::server::{Client, Clients};

const KEYS: &[&str] = &[
    "name",
    "profile",
    "addresses",
    "certificate_name",
    "secret",
    "old_secret",
    "mode",
    "stores",
    "unenrolled",
    "require_message_authenticator",
    "sign_replies",
    "charset",
    "on_outage",
    "mschapv2",
    "delimiter",
    "code_first",
    "code_length",
    "address_from",
    "prompt",
    "reply",
    "group_attribute",
    "group_filter",
    "group_select",
    "group_format",
    "group_prefix",
    "group_suffix",
    "group_separator",
    "rule",
    "exempt",
];
/// RFC 2865, 3.
const ADVISED_SECRET_BYTES: usize = 16;
const MAX_PROMPT_BYTES: usize = 200;

/// What the rest of the file has settled.
pub struct Context<'a> {
    pub dictionary: &'a Dictionary,
    pub stores: Vec<String>,
    pub esa: &'a esa::Settings,
    pub has_eap: bool,
    pub has_radsec: bool,
}

pub fn read(root: &Section<'_>, context: &Context<'_>) -> Result<Clients> {
    let built_in = include_str!("../../config/profiles.toml");
    let file = File::new("profiles.toml".as_ref(), built_in.to_owned());
    let parsed = file.parse()?;
    let profiles = Node::root(&file, &parsed).entries()?;
    let profiles: Vec<_> = profiles.into_iter().map(|node| (node.key, node)).collect();
    let prompts = prompts(root, Prompts::default())?;
    let nodes = root
        .get("client")
        .ok_or_else(|| root.node.error("the file needs at least one [[client]]"))?;
    let (mut clients, mut names) = (Clients::default(), HashSet::new());
    for node in nodes.list(Ok)? {
        let mut section = node.section(KEYS)?;
        if let Some(profile) = section.get("profile") {
            section.fall_back_on(profile.choice(&profiles)?.section(KEYS)?);
        }
        let client = client(&section, context, &prompts)?;
        if !names.insert(client.name.clone()) {
            return Err(section
                .place_of("name")
                .error("another client has this name; choose a new one"));
        }
        refuse_overlap(&section, &client, &clients)?;
        warn(&section, &client, context);
        clients.add(client);
    }
    Ok(clients)
}

fn client(
    section: &Section<'_>,
    context: &Context<'_>,
    common_prompts: &Prompts,
) -> Result<Client> {
    let name = values::name(section.require("name", "\"vpn\"")?)?;
    let certificate_names = section.list("certificate_name", |node| match context.has_radsec {
        true => Ok(node.text()?.to_lowercase()),
        false => Err(node.key_error("`certificate_name` needs a [radsec] section")),
    })?;
    if certificate_names.is_empty() || section.has_own("secret") || section.has_own("old_secret") {
        section.require("addresses", "[\"192.0.2.10\"]")?;
        section.require("secret", "{ file = \"vpn.secret\" }")?;
    }
    let secrets = ["secret", "old_secret"]
        .into_iter()
        .filter_map(|key| section.get(key));
    let secrets = secrets.map(|node| Ok(Secret::new(values::secret(node)?.as_bytes())));
    let attribute_id = |node: Node<'_>| {
        let slot = context.dictionary.slot(node.text()?);
        Ok(slot.map_err(|cause| node.error(cause))?.definition.id())
    };
    let tunnel_endpoint_then_calling_station = vec![(0, 66), (0, 31)];
    let mut policy = policy(section, &name, context, common_prompts)?;
    let mschapv2 = section.or("mschapv2", false, Node::boolean)?;
    if mschapv2 && policy.mode == Mode::OtpOnly {
        return Err(section
            .place_of("mschapv2")
            .error("otp-only mode needs PAP; set `mschapv2 = false`"));
    }
    Ok(Client {
        name: name.into(),
        addresses: section.list("addresses", values::network)?,
        certificate_names,
        secrets: secrets.collect::<Result<_>>()?,
        require_message_authenticator: section.or(
            "require_message_authenticator",
            true,
            Node::boolean,
        )?,
        sign_replies: section.or("sign_replies", true, Node::boolean)?,
        silent_on_outage: section.or("on_outage", false, |n| {
            n.choice(&[("reject", false), ("silent", true)])
        })?,
        mschapv2,
        address_from: section.or("address_from", tunnel_endpoint_then_calling_station, |n| {
            n.list(attribute_id)
        })?,
        authorization: rules::read(section, context.dictionary, &mut policy)?,
        policy,
        shares: Default::default(),
    })
}

fn policy(
    section: &Section<'_>,
    name: &str,
    context: &Context<'_>,
    common_prompts: &Prompts,
) -> Result<Policy> {
    let modes = [
        ("challenge", Mode::Challenge),
        ("append", Mode::Append),
        ("otp-only", Mode::OtpOnly),
        ("push", Mode::Push),
    ];
    let mode = section.or("mode", Mode::Challenge, |node| node.choice(&modes))?;
    if mode == Mode::Push && context.esa.api == esa::Api::V1 {
        return Err(section
            .place_of("mode")
            .error("ESA's v1 API has no push; set api = \"v2\" in [esa], or choose another mode"));
    }
    let known: Vec<_> = context
        .stores
        .iter()
        .map(|name| (name.as_str(), name))
        .collect();
    let stores = section.or("stores", context.stores.clone(), |node| {
        node.items()
            .into_iter()
            .map(|item| item.choice(&known).cloned())
            .collect()
    })?;
    if stores.is_empty() && mode != Mode::OtpOnly {
        return Err(section
            .place_of("stores")
            .error("nothing could check this client's passwords; add [local] or [[ldap]]"));
    }
    let charset = |node: Node<'_>| {
        (encoding_rs::Encoding::for_label(node.text()?.as_bytes()))
            .filter(|charset| charset.is_ascii_compatible())
            .ok_or_else(|| {
                node.must_be("a character set such as \"windows-1250\" or \"shift_jis\"")
            })
    };
    let usual = Policy::new(name, mode, stores);
    Ok(Policy {
        allow_unenrolled: section.or("unenrolled", false, |n| {
            n.choice(&[("deny", false), ("allow", true)])
        })?,
        charset: section.or("charset", usual.charset, charset)?,
        splitter: Splitter {
            delimiter: (section.optional("delimiter", Node::text_or_empty)?)
                .filter(|delimiter| !delimiter.is_empty())
                .map(String::from),
            code_first: section.or("code_first", false, Node::boolean)?,
            code_lengths: section.or(
                "code_length",
                Splitter::default().code_lengths,
                code_lengths,
            )?,
        },
        prompts: prompts(section, common_prompts.clone())?,
        ..usual
    })
}

/// Each length may cost a bind.
fn code_lengths(node: Node<'_>) -> Result<Vec<usize>> {
    let mut lengths = node.list(|length| length.number(4..=32))?;
    lengths.dedup();
    (lengths.len() <= 2)
        .then_some(lengths)
        .ok_or_else(|| node.must_be("one length or two"))
}

fn prompts(parent: &Section<'_>, mut prompts: Prompts) -> Result<Prompts> {
    let fields = [
        ("app", &mut prompts.app),
        ("text", &mut prompts.text),
        ("token", &mut prompts.token),
        ("several", &mut prompts.several),
        ("offer", &mut prompts.offer),
        ("retry", &mut prompts.retry),
        ("unavailable", &mut prompts.unavailable),
        ("break_glass", &mut prompts.break_glass),
    ];
    let section = parent.subsection("prompt", &fields.each_ref().map(|(key, _)| *key))?;
    for (key, field) in fields {
        if let Some(node) = section.get(key) {
            *field = node.free_text()?.to_owned();
            if field.len() > MAX_PROMPT_BYTES {
                return Err(node.must_be(format!("at most {MAX_PROMPT_BYTES} bytes")));
            }
        }
    }
    Ok(prompts)
}

/// A network inside a wider one is no overlap, since the most specific wins.
fn refuse_overlap(section: &Section<'_>, client: &Client, others: &Clients) -> Result<()> {
    let overlap = |node: Node<'_>, other: &Client| {
        node.error(format!(
            "the client \"{}\" already has this; remove it from one of them",
            other.name
        ))
    };
    for (node, network) in section
        .list("addresses", Ok)?
        .into_iter()
        .zip(&client.addresses)
    {
        if let Some(other) = others
            .owner_of(network)
            .filter(|_| !client.secrets.is_empty())
        {
            return Err(overlap(node, other));
        }
    }
    for (node, name) in section
        .list("certificate_name", Ok)?
        .into_iter()
        .zip(&client.certificate_names)
    {
        if let Some(other) = others.by_certificate_name(name) {
            return Err(overlap(node, other));
        }
    }
    Ok(())
}

fn warn(section: &Section<'_>, client: &Client, context: &Context<'_>) {
    let policy = &client.policy;
    let is_v1 = context.esa.api == esa::Api::V1;
    let is_short = client
        .secrets
        .first()
        .is_some_and(|secret| secret.len() < ADVISED_SECRET_BYTES);
    let denied = policy.rules.list().iter().filter(|rule| rule.deny);
    let denies_an_address = denied
        .flat_map(|rule| &rule.who.users)
        .any(|user| user.contains('@'));
    let is_for_anyone =
        |who: &Selector| who.users.is_empty() && who.groups.is_empty() && who.stores.is_empty();
    let has_dead_rules = policy
        .rules
        .list()
        .iter()
        .rev()
        .skip(1)
        .any(|rule| is_for_anyone(&rule.who));
    let means_any = client.addresses.iter().any(|network| {
        network.addr().is_unspecified() && network.prefix_len() == network.max_prefix_len()
    });
    let is_wifi = section
        .get("profile")
        .is_some_and(|profile| profile.value().as_str() == Some("wifi"));
    for (applies, key, message) in [
        (
            has_dead_rules,
            "rule",
            "a rule matches everyone, so those after it are never used; move it to the end",
        ),
        (
            means_any,
            "addresses",
            "no device has the address 0.0.0.0 or ::; name the device's own, or its network",
        ),
        (
            is_wifi && !context.has_eap,
            "profile",
            "802.1X needs an [eap] section; `esa-radius init --eap-name` makes its certificate",
        ),
        (
            denies_an_address,
            "rule",
            "a rule denies a name with @ in it, but rules see the store's own name, which seldom has a domain",
        ),
        (
            policy.mode == Mode::OtpOnly,
            "mode",
            "in otp-only mode no password is checked here; a code alone admits, so the device must check the password",
        ),
        (
            !client.require_message_authenticator,
            "require_message_authenticator",
            "unsigned requests are answered; set require_message_authenticator = true once the device signs them",
        ),
        (
            !client.sign_replies,
            "sign_replies",
            "replies are unsigned and open to forgery (CVE-2024-3596); update the device",
        ),
        (
            client.mschapv2,
            "mschapv2",
            "outside PEAP, anyone who sees an MS-CHAPv2 exchange can recover the password's hash",
        ),
        (
            is_short,
            "secret",
            "this shared secret is under 16 bytes, and can be guessed from captured packets",
        ),
        (
            policy.allow_unenrolled && is_v1,
            "unenrolled",
            "users with no second factor get in on a password; v1 may report a push-only user as one of them",
        ),
        (
            policy.allow_unenrolled && !is_v1,
            "unenrolled",
            "users with no second factor get in on a password; v2 needs Management rights to tell who they are",
        ),
    ] {
        if applies {
            section
                .place_of(key)
                .warn(format!("client \"{}\": {message}", client.name));
        }
    }
}
