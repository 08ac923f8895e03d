//go:build packages

package packages

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// releases returns a folder with the versions 1.0, 1.1 and 1.2. OLSDN_DIST names one that is made already.
func releases(t *testing.T) string {
	dir := os.Getenv("OLSDN_DIST")
	if dir == "" {
		dir = t.TempDir()
		sh(t, `for v in 1.0 1.1 1.2; do VERSION=$v packaging/dist "$DIR" $ARCH; done`,
			"DIR="+dir, "ARCH="+runtime.GOARCH, "OLSDN="+labtest.Program(t, "olsdn"))
	}
	return dir
}

// The container cannot load a module, so its switch has the userspace datapath only.
const userspaceSwitch = `mkdir -p /etc/systemd/system/ovs-vswitchd.service.d
printf '[Service]\nType=exec\nExecStart=\nExecStart=/usr/sbin/ovs-vswitchd --disable-system --pidfile\n' >/etc/systemd/system/ovs-vswitchd.service.d/userspace.conf
systemctl daemon-reload
systemctl reset-failed
systemctl restart openvswitch-switch`

const turnOnSDN = `cd /etc/olsdn
olsdn pki issue router identity --address 10.0.0.1 --ca /tmp/ca
olsdn pki issue controller controller --ca /tmp/ca
cat >olsdn.yaml <<END
olsr: {import: /etc/olsrd/olsrd.conf, plugins: {nameservice: {name: roof}, watchdog: {}}}
sdn: {control_subnet: 10.0.0.0/16, local_controller: 10.0.0.1, datapath: userspace}
controller: {gateway_policy: round-robin}
bgp: {as: 64500, router_id: 10.0.0.1, neighbors: {address: 10.0.0.2, as: 64496}, announce: {prefix: 198.18.0.0/24}}
END
systemctl restart olsdnd
systemctl enable --now olsdn-controller olsdn-bgp`

// The router roof is the container, and all of the laptop's traffic crosses it.
func TestDebianPackagesUnderSystemd(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Fatal("systemd-nspawn needs root")
	}
	shared := t.TempDir()
	sh(t, `cp "$FROM"/*.deb "$TO"`, "FROM="+releases(t), "TO="+shared)
	l := labtest.Start(t, lab.Scenario{
		Routers: []lab.Router{
			{Name: "roof", Kind: lab.OLSR, Manual: true},
			{Name: "near", Kind: lab.SDN, Uplink: &lab.Uplink{}},
			{Name: "far", Kind: lab.SDN, Uplink: &lab.Uplink{}},
		},
		Links: lab.Links("roof-near-far"), Clients: []lab.Client{{Name: "laptop", Router: "roof"}}, Fast: true,
	})
	roof, laptop, internet := l.Node("roof"), l.Node("laptop"), l.Node(lab.Internet)
	labtest.Must(t, roof.WriteConfig())
	sh(t, `cp "$CONF" "$TO"`, "CONF="+roof.ConfigPath(), "TO="+shared)
	labtest.Must(t, l.CA.Save(shared+"/ca"))
	labtest.Must(t, internet.ServeDownloads())
	c := boot(t, roof, shared)
	c.sh(userspaceSwitch + "\ncp -a /mnt/ca /tmp/; install -D /mnt/olsrd.conf /etc/olsrd/olsrd.conf")
	const network = "ip -br address | cut -d' ' -f1 | grep -v ovs-netdev; ip route"
	before := c.sh(network)

	t.Log("installing starts nothing")
	c.sh("dpkg -i /mnt/*_1.0_*.deb; dpkg --verify olsdnd olsdn; test -s /usr/share/man/man8/olsdnd.8.gz -a -s /usr/share/man/man1/olsdn-pki-init.1.gz")
	for _, unit := range []string{"olsdnd", "olsdn-controller", "olsdn-bgp"} {
		if got := c.sh("systemctl show -P ActiveState " + unit + "; systemctl show -P UnitFileState " + unit); got != "inactive\ndisabled" {
			t.Errorf("%s is %s", unit, got)
		}
		t.Log(c.sh("systemd-analyze verify --man=no " + unit + ".service; systemd-analyze security --threshold=45 " + unit + ".service >/tmp/score; tail -n 1 /tmp/score"))
	}

	t.Log("it routes by olsrd.conf, and loses no packet in an upgrade")
	c.sh("systemctl enable --now olsdnd")
	labtest.Eventually(t, patience, func() error { return laptop.Reach(internet.Addr) })
	upgrade(t, c, l, "1.1", func() {})

	t.Log("with SDN on, flows take both gateways, and none suffers from an upgrade")
	c.sh(turnOnSDN)
	takeBothGateways(t, l)
	c.until("test -s /run/hosts_olsr -a -s /tmp/olsr.watchdog; test -e /run/olsdn-bgp-*.lock; systemctl is-active olsdn-bgp")
	upgrade(t, c, l, "1.2", func() { takeBothGateways(t, l) })
	for _, unit := range []string{"olsdn-controller", "olsdn-bgp"} {
		c.until(fmt.Sprintf("cmp /proc/$(systemctl show -P MainPID %s)/exe /usr/bin/olsdn", unit))
	}
	c.sh("systemctl reload olsdnd")
	c.until("journalctl -u olsdnd -p info -o cat | grep -q '^reloaded config='")
	c.sh("journalctl -u olsdn-controller -p info..info -o cat | grep -q '^router joined router='")
	if got := c.sh("journalctl -u 'olsdn*' | grep -iE 'not permitted|permission denied|read-only|not supported by protocol' || true"); got != "" {
		t.Errorf("the sandbox is too tight:\n%s", got)
	}

	t.Log("removal leaves the network as it was, and a purge only the admin's files")
	c.sh("dpkg --remove olsdnd olsdn; test -d /var/lib/olsdn-controller")
	if after := c.sh(network); after != before {
		t.Errorf("the network was\n%s\nand is\n%s", before, after)
	}
	c.until("! grep -sE '^olsdn|sdn-guar[d]' /proc/[0-9]*/comm /proc/[0-9]*/cmdline -l | grep -v /$$/")
	c.sh("dpkg --purge olsdnd olsdn; test -s /etc/olsdn/olsdn.yaml -a -s /etc/olsdn/identity/identity.key")
	if left := c.sh("ovs-vsctl list-br; find /etc /usr /var /run -name '*olsdn*' ! -path '/etc/olsdn*' ! -path '/run/systemd/*'"); left != "" {
		t.Errorf("left behind:\n%s", left)
	}
}

// upgrade installs a version while the laptop pings, and goes on until settled has returned.
func upgrade(t *testing.T, c *container, l *lab.Lab, version string, settled func()) {
	laptop, internet := l.Node("laptop"), l.Node(lab.Internet)
	const mainPid = "systemctl show -P MainPID olsdnd"
	pid := c.sh(mainPid)
	ping, err := laptop.Ping(internet.Addr)
	labtest.Must(t, err)
	steady := func(count int) {
		since := time.Now()
		labtest.Eventually(t, patience, func() error { return ping.Steady(since, count) })
	}
	steady(50)
	c.sh("dpkg -i /mnt/*_" + version + "_*.deb")
	c.until("journalctl -u olsdnd -o cat | grep -q '^started version=" + version + " '")
	settled()
	// Longer than a HELLO is valid, so that a neighbour would have given up by now.
	steady(500)
	result := ping.Stop()
	if t.Logf("upgrade to %s: %v", version, result); result.Lost > 0 {
		t.Error("packets were lost")
	}
	if now := c.sh(mainPid); now != pid {
		t.Errorf("olsdnd was process %s, and is %s", pid, now)
	}
}

func takeBothGateways(t *testing.T, l *lab.Lab) {
	for name := range strings.FieldsSeq("far near") {
		labtest.Eventually(t, patience, func() error {
			ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
			defer cancel()
			d, err := l.Node("laptop").Download(ctx, l.Node(lab.Internet).Addr, 100<<10)
			if err != nil {
				return err
			}
			if err = d.Wait(patience); err == nil && d.SeenAs != l.Node(name).UplinkAddr() {
				err = fmt.Errorf("a flow left by %v, not by %s", d.SeenAs, name)
			}
			return err
		})
	}
}
