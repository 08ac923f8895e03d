package openflow

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/rule"
)

var (
	wide = rule.Match{
		InPort: 10, EthSrc: rule.MAC{2, 0, 0, 0, 0, 1}, EthDst: rule.MAC{2, 0, 0, 0, 0, 2}, EthType: rule.EtherIPv4,
		Src: netip.MustParsePrefix("10.1.0.0/17"), Dst: netip.MustParsePrefix("10.0.0.3/32"),
		Proto: rule.ProtoTCP, TTL: rule.Is(uint8(0)), Whole: true, SrcPort: rule.Is(uint16(0)), DstPort: rule.Is(uint16(80)),
	}.With(0, 0).With(7, 0xfffffffe)
	group = rule.Match{Multicast: true, Tagged: true, EthType: rule.EtherIPv4, Proto: rule.ProtoUDP, DstPort: rule.Is(uint16(698))}

	everyAction = rule.Rule{
		Key: rule.Key{Table: 3, Priority: 400, Match: wide}, Goto: 4, Cookie: 0x0300000700000001, Idle: time.Minute, Life: 2 * time.Second,
		Actions: []rule.Action{
			rule.Load(2, 5), rule.SetEthSrc(rule.MAC{2, 5: 3}), rule.SetEthDst(rule.MAC{2, 5: 4}), rule.DecTTL(),
			rule.IdleAfterFIN(9 * time.Second), rule.ForgetInPort(), rule.Output(12), rule.OutputReg(1), rule.ToAgent(),
		},
	}
)

// describe returns how Open vSwitch reads a message.
func describe(t *testing.T, msg []byte) string {
	t.Helper()
	if _, err := exec.LookPath("ovs-ofctl"); err != nil {
		t.Skip("SKIPPED: ovs-ofctl is not installed")
	}
	out, err := exec.Command("ovs-ofctl", "ofp-print", hex.EncodeToString(msg)).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return strings.Join(strings.Fields(string(out)), " ")
}

func TestOpenVSwitchReadsWhatWeWrite(t *testing.T) {
	inBundle := func(xid string) string {
		return "OFPT_BUNDLE_ADD_MESSAGE (OF1.4) (xid=" + xid + "): bundle_id=0x9 flags=atomic ordered OFPT_FLOW_MOD (OF1.4) (xid=" + xid + "): "
	}
	bundle := bytes.NewReader(AppendBundle(nil, 9, nil, rule.Batch{
		{Rule: everyAction}, {Rule: rule.Rule{Key: rule.Key{Priority: 5, Match: group}}, Delete: true},
	}))
	next := func() []byte {
		m, err := Read(bundle)
		if err != nil {
			t.Fatal(err)
		}
		return m.Bytes()
	}
	opening, addition, deletion, commit := next(), next(), next(), next()
	packetOut, err := AppendPacketOut(nil, 0, []rule.Action{rule.Load(7, 1), rule.Restart()}, append(make([]byte, 12), 0x88, 0xb5))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		msg  []byte
		want string
	}{
		{Hello(Version).Bytes(), "OFPT_HELLO (OF1.4) (xid=0x0): version bitmap: 0x05"},
		{Message{Version: 1, XID: 7}.Incompatible(Version13, "why").Bytes(), "OFPT_ERROR (xid=0x7): OFPHFC_INCOMPATIBLE why"},
		{AppendPlain(nil, TypeEchoRequest, 1, nil), "OFPT_ECHO_REQUEST (OF1.4) (xid=0x1): 0 bytes of payload"},
		{AppendSubscribe(nil), "OFPT_SET_CONFIG (OF1.4) (xid=0x0): frags=normal miss_send_len=65535"},
		{opening, "OFPT_BUNDLE_CONTROL (OF1.4) (xid=0x9): bundle_id=0x9 type=OPEN_REQUEST flags=atomic ordered"},
		{commit, "OFPT_BUNDLE_CONTROL (OF1.4) (xid=0xc): bundle_id=0x9 type=COMMIT_REQUEST flags=atomic ordered"},
		{AppendDump(nil, 9), "OFPST_FLOW request (OF1.4) (xid=0x9):"},
		{
			addition,
			inBundle("0xa") + "ADD table:3 priority=400,tcp,reg0=0,reg7=0xfffffffe,in_port=10,dl_src=02:00:00:00:00:01,dl_dst=02:00:00:00:00:02," +
				"nw_src=10.1.0.0/17,nw_dst=10.0.0.3,nw_ttl=0,nw_frag=no,tp_src=0,tp_dst=80 cookie:0x300000700000001 idle:60 hard:2 send_flow_rem " +
				"actions=set_field:0x5->reg2,set_field:02:00:00:00:00:03->eth_src,set_field:02:00:00:00:00:04->eth_dst,dec_ttl," +
				"fin_timeout(idle_timeout=9),set_field:0->in_port,output:12,output:NXM_NX_REG1[],CONTROLLER:65535,goto_table:4",
		},
		{
			deletion,
			inBundle("0xb") + "DEL_STRICT priority=5,udp,vlan_tci=0x1000/0x1000,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,tp_dst=698 send_flow_rem actions=drop",
		},
		{
			packetOut, "OFPT_PACKET_OUT (OF1.4) (xid=0x0): in_port=CONTROLLER actions=set_field:0x1->reg7,TABLE data_len=14 " +
				"vlan_tci=0x0000,dl_src=00:00:00:00:00:00,dl_dst=00:00:00:00:00:00,dl_type=0x88b5",
		},
	} {
		if got := describe(t, c.msg); got != c.want {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
	if _, err := AppendPacketOut(nil, 1, nil, make([]byte, maxLen)); err == nil {
		t.Error("a frame too long for a message was written")
	}
}

func TestMatchesSurviveTheWire(t *testing.T) {
	for _, m := range []rule.Match{{}, wide, group} {
		wire := appendMatch(nil, m)
		if got, foreign, size, err := parseMatch(wire); got != m || foreign || size != len(wire) || err != nil {
			t.Errorf("%+v\ncame back as %+v, foreign %v, %v", m, got, foreign, err)
		}
		for n := range wire {
			if _, _, _, err := parseMatch(wire[:n]); err == nil {
				t.Errorf("%d of %d bytes were read as a match", n, len(wire))
			}
		}
	}
}

// Sections 6.3.1 and 7.5.1.
func TestHelloOffers(t *testing.T) {
	const unknown = "\x00\x09\x00\x05?\x00\x00\x00"
	bitmap := func(low string) string { return "\x00\x01\x00\x08\x00\x00\x00" + low }
	for _, c := range []struct {
		version uint8
		body    string
		want    bool
	}{
		{3, "", false},
		{4, "", true},
		{6, "", true},
		{4, bitmap("\x12"), true},
		{6, bitmap("\x62"), false},
		{6, unknown + bitmap("\x62"), false},
		{6, unknown, true},
		{6, bitmap(""), true},
		{6, "\x00\x09\x00\x00", true},
	} {
		if got := (Message{Version: c.version, Body: []byte(c.body)}).Offers(Version13); got != c.want {
			t.Errorf("version %d with %x offers 1.3: %v", c.version, c.body, got)
		}
	}
}

// Section 5.8.
func TestCountsThatAreNotAvailableAreZero(t *testing.T) {
	ones := bytes.Repeat([]byte{0xff}, 16)
	flows, err := ParseDump(nil, appendMatch(append([]byte{9: 56, 39: 0}, ones...), rule.Match{}))
	if err != nil || flows[0].Packets|flows[0].Bytes != 0 {
		t.Errorf("in a dump: %+v, %v", flows, err)
	}
	if r, err := ParseFlowRemoved(appendMatch(append(make([]byte, 24), ones...), rule.Match{})); err != nil || r.Packets|r.Bytes != 0 {
		t.Errorf("in a removal: %+v, %v", r, err)
	}
}

func FuzzReplies(f *testing.F) {
	entry := appendInstructions(appendMatch(make([]byte, 48), wide), everyAction)
	be.PutUint16(entry, uint16(len(entry)))
	f.Add(AppendPlain(nil, TypeDumpReply, 1, append(make([]byte, 8), entry...)))
	f.Add(AppendPlain(nil, TypePacketIn, 0, append(appendMatch(make([]byte, 16), wide), 0, 0, 1)))
	f.Add(AppendPlain(nil, TypeFlowRemoved, 0, appendMatch(make([]byte, 40), group)))
	f.Add(Hello(Version).Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Read(bytes.NewReader(data))
		if err != nil {
			return
		}
		if !bytes.HasPrefix(data, m.Bytes()) || len(m.Subscribed().Body) != len(m.Body) {
			t.Error("a relay would change the message")
		}
		_, _, _ = m.Last(), m.PortDeleted(), m.Offers(Version)
		_, _ = ParseFlowRemoved(m.Body)
		if p, _ := ParsePacketIn(m.Body); !bytes.HasSuffix(m.Body, p.Frame) {
			t.Error("the frame is not the end of the message")
		}
		if flows, _ := ParseDump(nil, m.Body); len(flows)*48 > len(m.Body) || ParseError(m.Body) == nil {
			t.Error("more was read than is there")
		}
	})
}
