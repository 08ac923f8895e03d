package migrate

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/olsr/wire"
)

func TestPingLosesNothing(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, how, says string
		ipv6            bool
	}{
		{"no supervisor", detached, "under no supervisor", false},
		{"respawned", respawned, "sh, which may respawn it", false},
		{"a parent that does not respawn", watched, "sh, which may respawn it", false},
		{"IPv6", respawned, "IPv6: olsrd is process", true},
	} {
		t.Run(c.name, func(t *testing.T) {
			sc := line()
			sc.IPv6 = c.ipv6
			sc.Routers[1].Conf = labtest.JSONInfoConf(t, lab.Olsrd, c.ipv6)
			r := newRoof(t, sc, c.how)
			r.boot()
			lostNothing := r.pingThrough()
			if output := r.takeOver(); !strings.Contains(output, c.says) {
				t.Errorf("the output lacks %q:\n%s", c.says, output)
			}
			r.migrate(0, "trial: the mesh is reachable", "status")
			r.migrate(1, "under way")
			r.migrate(0, "Confirmed", "confirm")
			r.onOlsdnd()
			lostNothing()
			labtest.ReadCounters(t, r.Node) // olsrd's port is olsdnd's now
			r.migrate(1, "is olsdnd already")

			r.migrate(0, "olsrd runs again", "rollback")
			r.backOnOlsrd()
			r.migrate(0, "rolled back", "status")
		})
	}
}

func TestConfirmedOutlastsARebootAndABadWayBack(t *testing.T) {
	r := startRoof(t, respawned)
	r.takeOver()
	r.migrate(0, "Confirmed", "confirm")
	r.onOlsdnd()
	r.powerCut()
	r.boot()
	r.onOlsdnd()

	t.Log("olsrd cannot read YAML, so olsdnd must return")
	yaml := filepath.Join(r.Dir, "olsdn.yaml")
	converted, err := r.Run("olsdn", "convert", r.ConfigPath())
	labtest.Must(t, err)
	labtest.Must(t, os.WriteFile(yaml, []byte(converted), 0o644))
	labtest.Must(t, os.Rename(yaml, r.ConfigPath()))
	r.migrate(1, "so olsdnd runs again", "rollback")
	r.onOlsdnd()
	r.migrate(0, "confirmed", "status")
}

func TestBothFamilies(t *testing.T) {
	r := newRoof(t, line(), respawned)
	for i, n := range []*lab.Node{r.left, r.Node} {
		n6 := filepath.Join(n.Dir, "olsrd6.conf")
		conf := "IpVersion 6\nDebugLevel 0\nInterface \"wlan0\" {\nHelloInterval 0.5\nTcInterval 1.0\nMidInterval 1.0\nHnaInterval 1.0\n}\n"
		labtest.Must(t, os.WriteFile(n6, []byte(conf), 0o644))
		labtest.Must(t, n.SetSysctl("net/ipv6/conf/wlan0/disable_ipv6", "0"))
		labtest.Sh(t, n, fmt.Sprintf("ip addr add fd00:6::%d/128 dev wlan0 nodad", i+1))
	}
	_, err := r.left.Spawn("olsrd6", "olsrd", "-f", "olsrd6.conf", "-nofork")
	labtest.Must(t, err)
	r.supervise("-f", "olsrd6.conf")
	r.boot()
	r.eventually(func() error {
		_, err := r.Sh("ip -6 route | grep fd00:6::1")
		return err
	})
	r.takeOver()
	r.migrate(0, "IPv4: olsdnd runs", "status")
	r.migrate(0, "IPv6: olsdnd runs", "status")
	r.migrate(0, "olsrd runs again", "rollback")
	r.migrate(0, "IPv4: olsrd runs", "status")
	r.migrate(0, "IPv6: olsrd runs", "status")
	r.reachable()
}

// tcsOf returns the sequence numbers and ANSNs of the router's TCs that were captured coming in.
func (r *roof) tcsOf(c *lab.Capture, since time.Time) (seqs, ansns []uint16) {
	for _, p := range c.Packets() {
		var packet wire.Packet
		d, ok := p.UDP()
		if !ok || p.Out || p.Time.Before(since) || packet.Decode(wire.IPv4, d.Payload) != nil {
			continue
		}
		for _, m := range packet.Messages {
			var tc wire.TC
			if m.Originator == r.Addr && m.Type == wire.TypeLQTC && m.TTL > 0 && tc.Decode(wire.IPv4, true, m.Body) == nil {
				seqs, ansns = append(seqs, m.Seq), append(ansns, tc.ANSN)
			}
		}
	}
	return seqs, ansns
}

func TestNeighboursKeepRelaying(t *testing.T) {
	t.Parallel()
	for _, variable := range []string{"OLSRD", "OLSRD_OPENWRT"} {
		t.Run(variable, func(t *testing.T) {
			if os.Getenv(variable) == "" {
				t.Skipf("SKIPPED: set %s to the folder that this olsrd was built in", variable)
			}
			sc := line()
			sc.Conf, sc.Routers[2].Manual = "LinkQualityFishEye 0", true
			r := newRoof(t, sc, respawned)
			labtest.Must(t, r.right.WriteConfig())
			_, err := r.right.Spawn("relay", filepath.Join(os.Getenv(variable), "olsrd"), "-f", r.right.ConfigPath(), "-nofork")
			labtest.Must(t, err)
			r.boot()
			sent, relayed := r.capture(r.right), r.capture(r.far)
			r.eventually(func() error {
				seqs, _ := r.tcsOf(relayed, time.Time{})
				return unless(len(seqs) > 0, "right does not relay yet")
			})
			start := time.Now()
			r.takeOver()

			seqs, ansns := r.tcsOf(sent, start.Add(time.Second))
			for i := 1; i < len(seqs); i++ {
				if step, ansnStep := int16(seqs[i]-seqs[i-1]), int16(ansns[i]-ansns[i-1]); step < -31 || step > 8192 || ansnStep < 0 || ansnStep > 1024 {
					t.Errorf("the numbers do not continue: messages %v, ANSNs %v", seqs, ansns)
				}
			}
			r.eventually(func() error {
				heard, _ := r.tcsOf(relayed, start)
				return unless(len(seqs) > 2 && containsAll(heard, seqs), "the router sent TCs %v, and right relayed %v", seqs, heard)
			})
		})
	}
}

func containsAll(have, want []uint16) bool {
	set := map[uint16]bool{}
	for _, n := range have {
		set[n] = true
	}
	for _, n := range want {
		if !set[n] {
			return false
		}
	}
	return true
}

func TestShadowMode(t *testing.T) {
	r := startRoof(t, detached)
	r.migrate(0, "and 0 differ", "--shadow")

	t.Log("olsrd runs with an interface that its file no longer names")
	conf, err := os.ReadFile(r.ConfigPath())
	labtest.Must(t, err)
	labtest.Must(t, os.WriteFile(r.ConfigPath(), []byte(strings.Replace(string(conf), "wlan1", "wlan9", 1)), 0o644))
	lost := fmt.Sprintf("%-20s olsrd: via %v on wlan1; olsdnd: no route", r.far.Addr.String()+"/32", r.right.Addr)
	r.migrate(2, lost, "--shadow", "--listen", "4s")
	r.migrate(2, "changed since olsrd started", "--listen", "4s")
	labtest.Must(t, os.WriteFile(r.ConfigPath(), conf, 0o644))
	r.migrate(0, "none", "status")
	r.backOnOlsrd()

	t.Log("with olsrd frozen, any packet or change would be the shadow's")
	r.signal("olsrd", syscall.SIGSTOP)
	const state = "ip route show table all; ip rule; ip addr; grep -r . /proc/sys/net/ipv4/conf; ls /run"
	before, capture := labtest.Sh(t, r.Node, state), r.capture(r.Node)
	output, _ := r.Run("olsdn", r.args("--shadow", "--listen", "2s")...)
	heard := 0
	for _, p := range capture.Stop() {
		if p.Out && p.EtherType() == syscall.ETH_P_IP && p.Frame[26+3] == r.Addr.As4()[3] {
			t.Errorf("the router sent %x", p.Frame)
		}
		heard++
	}
	if after := labtest.Sh(t, r.Node, state); after != before || heard == 0 || !strings.Contains(output, "olsdnd would have") {
		t.Errorf("heard %d packets, and said:\n%s\nbefore:\n%s\nafter:\n%s", heard, output, before, after)
	}
}

func TestRefusals(t *testing.T) {
	r := newRoof(t, line(), detached)
	r.migrate(1, "no olsrd runs") // though the other nodes have theirs
	r.migrate(1, "nothing to confirm", "confirm")
	r.migrate(1, "no migration to undo", "rollback")
	r.boot()
	daemon := fmt.Sprint(r.named("olsrd"))
	r.migrate(1, "not olsdnd's answer", "--olsdnd", "/bin/true")
	r.migrate(1, "no such file", "--olsdnd", filepath.Join(r.Dir, "absent"))

	record := filepath.Join(r.Dir, "migration.json")
	labtest.Must(t, os.WriteFile(record, []byte(`{"version": 2}`), 0o600))
	r.migrate(1, "has version 2")
	labtest.Must(t, os.Remove(record))
	labtest.Must(t, os.WriteFile(r.ConfigPath(), []byte("Willingness 99\n"), 0o644))
	r.migrate(1, "olsrd.conf:1")
	r.backOnOlsrd()
	if now := fmt.Sprint(r.named("olsrd")); now != daemon {
		t.Errorf("olsrd was %s, and is %s", daemon, now)
	}
}
