//! Two real forests with a trust, found through DNS.

use esa_radius::simulator::Enrolment;

use crate::init_questions::Administrator;
use crate::support::forests::{Forests, MEMBER, records_of};
use crate::support::guide::{self, Guide};
use crate::support::lab::Lab;
use crate::support::namespace::isolated;
use crate::support::server::Server;
use crate::support::wire::*;
use crate::support::{MARK, PASSWORD, assert_has, dns, until};
use crate::vpn_and_pam::{openconnect, start_ocserv};

const WITH_DOMAIN: &str = "esa_name = '{domain}\\{sAMAccountName}'";
const ADMITTED: &str = "code_requested";

#[track_caller]
pub fn expect(server: &Server, client: u8, name: &str, reason: &str) {
    let code = if reason == ADMITTED {
        CHALLENGE
    } else {
        REJECT
    };
    let reply = server.device(client).log_in(name, PASSWORD);
    assert_eq!(reply.code, code, "{name}: {}", server.process.stderr());
    server.logged(reason);
}

#[test]
#[ignore = "needs Samba, dnsmasq, ocserv and root"]
fn groups_count_across_a_trust_and_a_user_of_the_second_domain_logs_in_through_ocserv() {
    isolated(|| {
        let (mut forests, lab) = (Forests::start(), Lab::v1());
        let (corp, dm) = (&forests.corp, &forests.dm);
        for name in ["visitor", "temp", "partner"] {
            dm.add_user(name);
            lab.esa
                .add_user(&format!("DM\\{name}"), Enrolment::HARD_TOKEN);
        }
        dm.tool("group add temps");
        dm.tool("group addmembers temps temp");
        for group in ["barred", "inner", "vpn"] {
            corp.tool(&format!("group add {group} --group-scope=Domain"));
        }
        corp.tool(&format!(
            "group addmembers barred inner,{}",
            dm.sid("visitor")
        ));
        corp.tool(&format!("group addmembers inner {}", dm.sid("temps")));
        corp.tool(&format!("group addmembers vpn {}", dm.sid("partner")));
        corp.tool(&format!(
            "group addmembers Administrators {}",
            dm.sid("partner")
        ));
        corp.tool("group add temps --group-scope=Domain");
        corp.tool(&format!("group addmembers temps {}", dm.sid("partner")));
        // As after a conflict between two controllers.
        let principals = format!("CN=ForeignSecurityPrincipals,{}", corp.base);
        corp.apply(&format!(
            "dn: CN={},{principals}\nchangetype: modrdn\nnewrdn: CN=conflict\ndeleteoldrdn: 1\n",
            dm.sid("visitor")
        ));
        let stores = forests.sections(WITH_DOMAIN);
        let barred = format!("CN=barred,CN=Users,{}", corp.base);
        let clients = format!(
            "client = [{{ rule = [{{ group = 'barred', deny = true }}, {{}}] }},
                {{ stores = ['dm'], rule = [{{ group = '{barred}', deny = true }}, {{}}] }},
                {{ stores = ['dm'], rule = [{{ group = 'vpn' }}] }},
                {{ stores = ['dm'], rule = [{{ group = ['temps', 'Administrators'] }}] }}]\n"
        );
        let server = lab.serve(&format!("{clients}{stores}"));
        for client in [1, 2] {
            expect(&server, client, "DM\\visitor", "denied_by_rule");
            expect(&server, client, "temp@dm.example", "denied_by_rule");
            expect(&server, client, "partner", ADMITTED);
        }
        expect(&server, 3, "partner", ADMITTED);
        expect(&server, 3, "visitor", "no_rule");
        expect(&server, 4, "partner", "no_rule");
        lab.run("doctor", "")
            .says("rules: 6 checked")
            .never_says("FAIL");
        for (narrowing, is_warned) in [("", true), ("console.stores = ['dm']\n", false)] {
            let console = "console.listen = '127.0.0.1:0'\nconsole.operators = ['temps']\n";
            lab.configure(&format!("{console}{narrowing}{clients}{stores}"));
            let output = lab.run("doctor", "").text;
            let finding = "`operators` matches every group named temps: in corp, and in dm";
            assert_eq!(output.contains(finding), is_warned, "{output}");
        }

        guide::add_server_address();
        let settings =
            Guide::of("ocserv").server_settings("group_filter = 'vpn'\nrule = [{ group = 'vpn' }]");
        let vpn_server = lab.serve(&format!("{settings}\n{stores}"));
        let ocserv = start_ocserv(&lab);
        openconnect(
            &lab,
            "partner@dm.example",
            &format!("{PASSWORD}\n{}\n", lab.code("DM\\partner")),
        )
        .exits(0)
        .says("Enter the code from your token")
        .says("COOKIE=");
        assert_has(&ocserv.text(), "of group: 'vpn'");
        assert_eq!(vpn_server.logged("code_accepted")["store"], "dm");

        // With no store for CORP, the trust says that the name could be a group there.
        let alone = lab.serve(&format!("{clients}{}", dm.section(WITH_DOMAIN)));
        for client in [1, 2] {
            expect(&alone, client, "visitor", "denied_group_unreadable");
        }

        corp.restrict(
            &format!("CN=inner,CN=Users,{}", corp.base),
            &format!("(OD;;RP;{MEMBER};;AU)"),
        );
        let hidden = lab.serve(&format!("{clients}{stores}"));
        expect(&hidden, 1, "temp", "denied_group_unreadable");
        lab.run("doctor", "")
            .exits(1)
            .says("may not read the members of cn=inner");

        forests.corp.process.kill();
        for client in [1, 2] {
            expect(&server, client, "DM\\visitor", "denied_group_unreadable");
        }
        expect(&server, 4, "temp", ADMITTED);
        server.device(3).log_in("partner", PASSWORD).is(REJECT);
        server.logged_detail("no_rule", "the groups of corp could not be read");
    });
}

#[test]
#[ignore = "needs Samba, dnsmasq and root"]
fn a_domains_controllers_come_from_dns_with_our_own_sites_first() {
    isolated(|| {
        let (mut forests, lab) = (Forests::start(), Lab::v1());
        forests.corp.add_user("bob");
        forests.dm.add_user("bob");
        lab.esa.add_user("bob", Enrolment::HARD_TOKEN);
        forests.corp.tool("sites create Branch");
        forests.corp.tool("sites subnet create 127.0.0.0/8 Branch");
        let named = |prefix, host: &str, address, priority| {
            dns::services(&[prefix], "corp.example", host, 389, priority)
                + &dns::host(host, address)
        };
        let controller = |host, address| named("_ldap._tcp.dc._msdcs", host, address, 0);
        let near = named(
            "_ldap._tcp.Branch._sites.dc._msdcs",
            "near.corp.example",
            "127.0.0.1",
            9,
        );
        // Its certificate is good for its name, and it would take bob's password.
        let stray = controller("dc-dm.dm.example", "127.0.0.2");
        forests
            .dns
            .change(&[records_of("corp"), near.clone(), stray.clone()].concat());
        let store = forests.corp.section("");
        let server = lab.serve(&store);
        expect(&server, 1, "bob", ADMITTED);
        let found =
            |count: usize| server.await_lines("found the directory's", count)[count - 1].clone();
        assert_eq!(found(1)["site"], "Branch");
        assert_eq!(
            found(1)["servers"],
            "ldap://near.corp.example:389 ldap://dc-corp.corp.example:389"
        );
        lab.run("doctor", "")
            .says("this host is in the site Branch")
            .says("dc-dm.dm.example is outside the domain");

        let far_away = controller("far.corp.example", "127.0.0.9");
        forests.dns.change(&(far_away + &near));
        until("the site's own", || {
            server
                .process
                .stderr()
                .contains("near.corp.example:389 ldap://far")
        });
        lab.configure(&store.replace("20s", "19s"));
        server.reload();
        expect(&server, 1, "bob", ADMITTED);

        forests
            .dns
            .change(&controller("impostor.corp.example", "127.0.0.2"));
        until("the new list", || {
            server.process.stderr().contains("ldap://impostor")
        });
        server.device(1).log_in("bob", PASSWORD).is(REJECT);
        server.logged_detail("directory_unavailable", "certificate");

        forests.dns.change(&records_of("corp"));
        until("the old list", || {
            server.device(1).log_in("bob", PASSWORD).code == CHALLENGE
        });
        forests
            .dns
            .change(&(stray + &dns::host("dc-corp.corp.example", "127.0.0.1")));
        server.await_lines("cannot find the directory's", 1);
        expect(&server, 1, "bob", ADMITTED);

        let fresh = lab.serve(&store);
        fresh.device(1).log_in("bob", PASSWORD).is(REJECT);
        fresh.logged_detail("directory_unavailable", "only hosts outside corp.example");
        lab.run("doctor", "")
            .exits(1)
            .says("only hosts outside corp.example");
    });
}

#[test]
#[ignore = "needs Samba, dnsmasq, script and root"]
fn init_offers_the_other_domains() {
    isolated(|| {
        let (forests, lab) = (Forests::start(), Lab::v2());
        forests.dm.add_user("bob");
        forests.dm.tool("group add partners");
        forests.dm.tool("group addmembers partners bob");
        lab.esa.add_user("DM\\bob", Enrolment::HARD_TOKEN);
        let mut admin = Administrator::runs_init(&lab);
        admin
            .trusts_esa(&lab)
            .answers("account's name", "both")
            .answers("Its password", "both-s3cret")
            .answers("A domain controller", "corp.example")
            .answers(
                "The file of the authority",
                forests.ca_file().to_str().unwrap(),
            )
            .answers("An ordinary account", "radius")
            .answers("Its password", PASSWORD)
            .answers("[DC=corp,DC=example]", "")
            .answers("Add the domain dm.example?", "y")
            .answers("[dm.example]", "")
            .answers("An ordinary account", "radius")
            .answers("Its password", PASSWORD)
            .answers("[DC=dm,DC=example]", "")
            .answers("Their names in ESA", "")
            .answers("Your device", "fortigate")
            .answers("The address", "127.0.0.1")
            .answers("The group", "partners")
            .answers("its operators", "partners")
            .answers("no directory has the group", "")
            .wants_no_extras()
            .answers("someone who is enrolled", "DM\\bob")
            .answers("Password", PASSWORD)
            .answers("Enter the code", &lab.code("DM\\bob"));
        admin
            .leaves()
            .exits(0)
            .says("<- Access-Accept")
            .never_says(MARK);
        let config = lab.read("site/config.toml");
        assert_has(&config, "domain = \"corp.example\"");
        assert_has(&config, "domain = \"dm.example\"");
    });
}
