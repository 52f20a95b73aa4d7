# packaging/build-rpm builds the binary, and defines the `built` macros.
# The paths and scripts are spelt out, since Debian's rpmbuild lacks systemd's macros.
%global debug_package %{nil}
%global _build_id_links none
%global __brp_strip %{nil}
%global __brp_strip_comment_note %{nil}
%global manual /usr/share/doc/esa-radius

Name: esa-radius
Version: %{built_version}
Release: %{built_release}
Summary: RADIUS server with ESET Secure Authentication as the second factor
License: MIT OR Apache-2.0
Group: System Environment/Daemons
Requires: ca-certificates
Requires: tzdata
Requires(pre): /usr/sbin/useradd
Recommends: logrotate
# From 4.19 on, rpm wants a provider for each file's owner.
Provides: user(esa-radius)
Provides: group(esa-radius)

%description
It serves VPNs, 802.1X Wi-Fi and administrator logins on network gear. It
checks a password against a directory or a local store, and admits the user
only when ESET Secure Authentication confirms a code or a push.

%install
put() { install -D -m "$1" "$2" "%{buildroot}$3"; }
put 755 "%{built}/esa-radius" /usr/bin/esa-radius
put 644 systemd/esa-radius.service /usr/lib/systemd/system/esa-radius.service
put 644 packaging/logrotate /etc/logrotate.d/esa-radius
put 644 "%{built}/manual/esa-radius.1.gz" /usr/share/man/man1/esa-radius.1.gz
put 644 "%{built}/manual/bash" /usr/share/bash-completion/completions/esa-radius
put 644 "%{built}/manual/zsh" /usr/share/zsh/site-functions/_esa-radius
put 644 "%{built}/manual/fish" /usr/share/fish/vendor_completions.d/esa-radius.fish
for file in LICENSE-* "%{built}/manual/crate-licences"; do
    put 644 "$file" "/usr/share/licenses/esa-radius/${file##*/}"
done
for file in README.md LICENSE-* config/example.toml config/profiles.toml config/alerts.yml dictionaries/* $(find docs -type f); do
    put 644 "$file" "%{manual}/$file"
done
install -d "%{buildroot}/etc/esa-radius" "%{buildroot}/var/lib/esa-radius"

%pre
getent group esa-radius >/dev/null || groupadd --system esa-radius
getent passwd esa-radius >/dev/null ||
    useradd --system --gid esa-radius --home-dir /var/lib/esa-radius --shell /sbin/nologin esa-radius

%post
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload || :
fi
[ -e /etc/esa-radius/config.toml ] || echo "To set esa-radius up, run: esa-radius init"

%preun
if [ "$1" = 0 ] && [ -d /run/systemd/system ]; then
    systemctl disable --now esa-radius.service || :
fi

%postun
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload || :
    [ "$1" = 0 ] || systemctl try-restart esa-radius.service || :
fi

%files
/usr/bin/esa-radius
/usr/lib/systemd/system/esa-radius.service
%config(noreplace) /etc/logrotate.d/esa-radius
# Set-group-ID, so that the service can read the files that root puts there.
%dir %attr(2750, root, esa-radius) /etc/esa-radius
%dir %attr(0700, esa-radius, esa-radius) /var/lib/esa-radius
/usr/share/bash-completion/completions/esa-radius
/usr/share/zsh/site-functions/_esa-radius
/usr/share/fish/vendor_completions.d/esa-radius.fish
%doc /usr/share/man/man1/esa-radius.1.gz
%doc %{manual}
%license /usr/share/licenses/esa-radius

%changelog
* %{built_on} The esa-radius project - %{built_version}-%{built_release}
- Built from source. The repository's history lists the changes.
