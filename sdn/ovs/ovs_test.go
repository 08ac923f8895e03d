package ovs

import (
	"bytes"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/rule"
)

const patience = 30 * time.Second

func start(t *testing.T) (*lab.Node, Bridge) {
	t.Helper()
	t.Parallel()
	n := labtest.Start(t, lab.Scenario{Routers: []lab.Router{{Name: "a", Kind: lab.None, OVS: true}, {Name: "b", Kind: lab.None}}, Links: lab.Links("a-b")}).Node("a")
	return n, Bridge{Name: "br", Dir: n.Path("/run/openvswitch")}
}

func connect(t *testing.T, b Bridge, timeout time.Duration) *Switch {
	t.Helper()
	labtest.Must(t, b.Ensure(t.Context(), Userspace, []Port{{Name: "host", Number: 5, Internal: true}}))
	s, err := b.Connect(t.Context(), timeout)
	labtest.Must(t, err)
	t.Cleanup(s.Close)
	return s
}

func await[T any](t *testing.T, c <-chan T, what string) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(patience):
		t.Fatalf("no %s", what)
	}
	return v
}

func TestBridge(t *testing.T) {
	n, b := start(t)
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	defer cancel()
	_, err := b.Ready(ctx)
	labtest.Must(t, err)
	host := Port{Name: "host", Number: 11, Internal: true, MAC: rule.MAC{2, 5: 9}, MTU: 1400}
	labtest.Must(t, b.Ensure(ctx, Userspace, []Port{{Name: "wlan0", Number: 10}, host}))
	if out := labtest.Sh(t, n, "ip link show host"); !strings.Contains(out, "mtu 1400") || !strings.Contains(out, host.MAC.String()) {
		t.Errorf("the internal port is %s", out)
	}
	labtest.Must(t, b.Ensure(ctx, Userspace, []Port{host}))
	if s, err := b.Status(ctx); err != nil || s.Datapath != Userspace || s.Ports["host"] != 11 || s.Ports["wlan0"] != 0 {
		t.Errorf("status: %+v, %v", s, err)
	}
	if err := b.Ensure(ctx, Userspace, []Port{{Name: "absent", Number: 3}}); err == nil || !strings.Contains(err.Error(), "No such device") {
		t.Errorf("a missing device: %v", err)
	}

	labtest.Sh(t, n, "ovs-vsctl add-br theirs -- set bridge theirs datapath_type=netdev -- add-port theirs wlan0")
	if err := b.Ensure(ctx, Userspace, []Port{{Name: "wlan0", Number: 10}}); err == nil || !strings.Contains(err.Error(), "another bridge") {
		t.Errorf("another bridge's port: %v", err)
	}
	theirs := Bridge{Name: "theirs", Dir: b.Dir}
	if err := theirs.Ensure(ctx, Userspace, nil); err == nil || !strings.Contains(err.Error(), "not made by olsdn") {
		t.Errorf("the admin's bridge: %v", err)
	}
	for _, bridge := range []Bridge{theirs, b, b} {
		labtest.Must(t, bridge.Remove(ctx))
	}
	if out := labtest.Sh(t, n, "ovs-vsctl list-br; ovs-vsctl list qos; ovs-vsctl list-ports theirs"); out != "theirs\nwlan0\n" {
		t.Errorf("left: %q", out)
	}
}

func TestRules(t *testing.T) {
	n, b := start(t)
	s := connect(t, b, patience)
	want := []rule.Rule{{Key: rule.Key{Match: rule.Match{InPort: 5, EthType: 0x88b5}}, Cookie: 7, Actions: []rule.Action{rule.ToAgent()}}}
	for i := range 2000 { // more than one message of a dump holds
		m := rule.Match{EthType: rule.EtherIPv4, Proto: rule.ProtoTCP, Whole: true, Dst: netip.PrefixFrom(rule.Addr(uint32(i+1)<<8), 24)}
		want = append(want, rule.Rule{Key: rule.Key{Table: 1, Match: m.With(3, 0)}, Goto: 2, Actions: []rule.Action{
			rule.Load(1, 2), rule.SetEthSrc(rule.MAC{2}), rule.SetEthDst(rule.MAC{4}), rule.DecTTL(), rule.ForgetInPort(),
			rule.IdleAfterFIN(time.Minute), rule.Output(5), rule.OutputReg(0),
		}})
	}
	reconcile := func(changes int) {
		t.Helper()
		if got, err := s.Reconcile(slices.Values(want)); got != changes || err != nil {
			t.Fatalf("%d rules were changed, not %d: %v", got, changes, err)
		}
	}
	reconcile(len(want))
	reconcile(0)
	labtest.Sh(t, n, "ovs-ofctl add-flow br icmp,icmp_type=8,actions=drop && ovs-ofctl mod-flows br table=1,ip,nw_dst=0.0.1.0/24,actions=drop && "+
		"ovs-ofctl del-flows br table=1,ip,nw_dst=0.0.2.0/24")
	await(t, s.Damaged(), "word of the deletion")
	reconcile(3)
	reconcile(0)

	frame := append(make([]byte, 12), 0x88, 0xb5, 1, 2, 3)
	labtest.Must(t, s.Send(5, frame, rule.Restart()))
	if p := await(t, s.Packets(), "packet"); p.InPort != 5 || p.Cookie != 7 || !bytes.Equal(p.Frame, frame) {
		t.Errorf("the packet came as %+v", p)
	}
	rules, err := s.Rules()
	if err != nil || rules[0].Packets != 1 || rules[0].Bytes != uint64(len(frame)) {
		t.Errorf("the counters of %+v: %v", rules[0], err)
	}

	brief := rule.Rule{Key: rule.Key{Table: 4, Priority: 9}, Life: time.Second}
	labtest.Must(t, s.Apply(rule.Batch{{Rule: brief}, {Rule: want[1], Delete: true}}))
	if key := await(t, s.Expired(), "expiry"); key != brief.Key || len(s.Damaged()) > 0 {
		t.Errorf("%+v expired, and our own deletion counted %d times as damage", key, len(s.Damaged()))
	}
}

// Each of these looks like our rule in all that a rule.Key and the actions show.
func TestLookAlikesAreReplaced(t *testing.T) {
	n, b := start(t)
	s := connect(t, b, patience)
	want := slices.Values([]rule.Rule{{Key: rule.Key{Priority: 7, Match: rule.IPv4.Match()}}})
	for _, alike := range []string{"", "hard_timeout=600,send_flow_rem", "idle_timeout=600,send_flow_rem", "nw_proto=0", "dl_src=00:00:00:00:00:00"} {
		_, err := s.Reconcile(want)
		labtest.Must(t, err)
		labtest.Sh(t, n, "ovs-ofctl -O OpenFlow14 add-flow br priority=7,ip,"+alike+",actions=drop")
		if changed, err := s.Reconcile(want); changed != 1 || err != nil {
			t.Errorf("%q: %d rules were changed: %v", alike, changed, err)
		}
		if out := labtest.Sh(t, n, "ovs-ofctl -O OpenFlow14 --no-stats dump-flows br"); out != " send_flow_rem priority=7,ip actions=drop\n" {
			t.Errorf("%q left %q", alike, out)
		}
	}
}

func TestEthertypeLooksPastAVLANTag(t *testing.T) {
	_, b := start(t)
	s := connect(t, b, patience)
	toAgent := []rule.Action{rule.ToAgent()}
	plain := rule.Rule{Key: rule.Key{Priority: 1, Match: rule.Match{EthType: 0x88b5}}, Cookie: 1, Actions: toAgent}
	tagged := rule.Rule{Key: rule.Key{Priority: 2, Match: rule.Match{Tagged: true}}, Cookie: 2, Actions: toAgent}
	untagged, inVLAN := []byte{12: 0x88, 0xb5, 59: 0}, []byte{12: 0x81, 15: 5, 0x88, 0xb5, 59: 0}
	for _, c := range []struct {
		rules   []rule.Rule
		changes int
		frame   []byte
		cookie  uint64
	}{{[]rule.Rule{plain}, 1, inVLAN, 1}, {[]rule.Rule{plain, tagged}, 1, inVLAN, 2}, {[]rule.Rule{plain, tagged}, 0, untagged, 1}} {
		changes, err := s.Reconcile(slices.Values(c.rules))
		labtest.Must(t, errors.Join(err, s.Send(5, c.frame, rule.Restart())))
		if p := await(t, s.Packets(), "packet"); p.Cookie != c.cookie || changes != c.changes {
			t.Errorf("%x met rule %d, after %d changes", c.frame, p.Cookie, changes)
		}
	}
}

// The switch model relies on this.
func TestLaterIPv6FragmentHidesItsProtocol(t *testing.T) {
	_, b := start(t)
	s := connect(t, b, patience)
	var changes rule.Batch
	for _, proto := range []uint8{rule.ProtoICMPv6, 44} {
		m := rule.Match{EthType: rule.EtherIPv6, Proto: proto, InPort: 6}
		changes.Set(rule.Rule{Key: rule.Key{Match: m}, Cookie: uint64(proto), Actions: []rule.Action{rule.ToAgent()}})
	}
	labtest.Must(t, s.Apply(changes))
	for offsetAndMore, want := range map[byte]uint64{1: rule.ProtoICMPv6, 8: 44} {
		frame := []byte{12: 0x86, 0xdd, 0x60, 19: 16, 44, 255, 54: rule.ProtoICMPv6, 57: offsetAndMore, 62: 128, 69: 0}
		labtest.Must(t, s.Send(6, frame, rule.Restart()))
		if p := await(t, s.Packets(), "packet"); p.Cookie != want {
			t.Errorf("%x met the rule for protocol %d", frame, p.Cookie)
		}
	}
}

func TestConnectionThatIsClosingKeepsItsShorterTimeout(t *testing.T) {
	_, b := start(t)
	s := connect(t, b, patience)
	tcp := rule.Key{Match: rule.Match{EthType: rule.EtherIPv4, Proto: rule.ProtoTCP}}
	want := slices.Values([]rule.Rule{{Key: tcp, Idle: time.Hour, Actions: []rule.Action{rule.IdleAfterFIN(time.Minute)}}})
	_, err := s.Reconcile(want)
	labtest.Must(t, err)
	fin := []byte{12: 0x08, 14: 0x45, 17: 40, 23: rule.ProtoTCP, 46: 5 << 4, 47: 0x01, 53: 0}
	labtest.Must(t, s.Send(5, fin, rule.Restart()))
	if changed, err := s.Reconcile(want); changed != 0 || err != nil {
		t.Errorf("%d rules were changed: %v", changed, err)
	}
}

func TestExpiryOfANarrowerRuleIsNotOurs(t *testing.T) {
	n, b := start(t)
	s := connect(t, b, patience)
	ours, brief := rule.Rule{Key: rule.Key{Priority: 7, Match: rule.IPv4.Match()}}, rule.Rule{Life: 2 * time.Second}
	_, err := s.Reconcile(slices.Values([]rule.Rule{ours}))
	labtest.Must(t, err)
	labtest.Sh(t, n, "ovs-ofctl add-flow br priority=7,ip,nw_tos=16,hard_timeout=1,send_flow_rem,actions=drop")
	labtest.Must(t, s.Apply(rule.Batch{{Rule: brief}}))
	if key, last := await(t, s.Expired(), "expiry"), await(t, s.Removals(), "removal"); key != brief.Key || last.Key != brief.Key {
		t.Errorf("%+v expired, and %+v was removed", key, last.Key)
	}
}

// The deletion may fall between the first reading of the rules and their repair.
func TestDeletionOfAPredecessorsRuleIsDamage(t *testing.T) {
	n, b := start(t)
	s := connect(t, b, patience)
	labtest.Sh(t, n, "ovs-ofctl add-flow br send_flow_rem,actions=drop")
	_, err := s.Reconcile(func(yield func(rule.Rule) bool) {
		labtest.Sh(t, n, "ovs-ofctl del-flows br")
		await(t, s.Removals(), "removal")
		yield(rule.Rule{Key: rule.Key{Priority: 0x8000}})
	})
	if err != nil || len(s.Damaged()) == 0 {
		t.Errorf("the deletion went unnoticed: %v", err)
	}
}

// "ovs-ctl restart" sets this, and until it is cleared no packet reaches the rules.
func TestSwitchThatAwaitsItsRulesIsNotReady(t *testing.T) {
	n, b := start(t)
	labtest.Sh(t, n, "ovs-vsctl set open . other_config:flow-restore-wait=true")
	if _, err := b.Ready(t.Context()); err == nil || !strings.Contains(err.Error(), "flow-restore-wait") {
		t.Errorf("got %v", err)
	}
	labtest.Sh(t, n, "ovs-vsctl set open . other_config:flow-restore-wait=false")
	_, err := b.Ready(t.Context())
	labtest.Must(t, err)
}

func TestEvictionThatCannotAskTheKernelFails(t *testing.T) {
	labtest.WithoutDescriptors(t, func() {
		if Evict("absent") == nil {
			t.Error("the device was taken to be out of the datapath")
		}
	})
}

func TestFrozenSwitchEndsEveryCall(t *testing.T) {
	n, b := start(t)
	s := connect(t, b, 300*time.Millisecond)
	vswitchd, _ := n.Switch()
	labtest.Must(t, vswitchd.Signal(syscall.SIGSTOP))
	// This is more than the socket takes, so the write itself blocks.
	if err := s.Apply(make(rule.Batch, 20000)); err == nil || !strings.Contains(err.Error(), "has not answered") {
		t.Errorf("got %v", err)
	}
}
