package api

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"reflect"
	"slices"
	"testing"
)

var a, b = netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")

func frame(body string) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)
}

var (
	key = FlowKey{a, b, 6, 1000, 80}
	// version1 must read and write like this for ever.
	version1 = map[string]Message{
		`{}`:               {},
		`{"leaving":true}`: {Leaving: true},
		`{"hello":{"version":1,"router":"10.0.0.1","uplink":{"capacity":5}}}`: {Hello: &Hello{Version: 1, Router: a, Uplink: &Uplink{Capacity: 5}}},
		`{"welcome":{"version":1,"keepalive_ms":2,"want_topology":true}}`:     {Welcome: &Welcome{Version: 1, KeepaliveMillis: 2, WantTopology: true}},
		`{"public":{"gateway":"10.0.0.1","prefixes":["10.0.0.2/32"]}}`:        {Public: &Public{a, []netip.Prefix{netip.PrefixFrom(b, 32)}}},
		`{"priorities":{"policy":"single-flow","shares":[18,6,2,1],"link_rate":5,"classes":[{"dst":"10.0.0.2/32","proto":17,"dports":{"first":1,"last":2},"dscp":46,"priority":"high"}]}}`: {
			Priorities: &Priorities{Policy: SingleFlow, Shares: DefaultShares, LinkRate: 5, Classes: []Class{
				{Dst: netip.PrefixFrom(b, 32), Proto: 17, DstPorts: Ports{1, 2}, DSCP: 46, Priority: High},
			}},
		},
		`{"update":{"version":3,"branches":[{"tree":8,"source":"10.0.0.1","group":"239.0.0.1","parent":"10.0.0.1","children":["10.0.0.2"],"receivers":["10.0.0.2"]}],"drop_trees":[7]}}`: {
			Update: &Update{Version: 3, DropTrees: []TreeID{7}, Branches: []Branch{
				{Tree: 8, Source: a, Group: netip.MustParseAddr("239.0.0.1"), Parent: a, Children: []netip.Addr{b}, Receivers: []netip.Addr{b}},
			}},
		},
		`{"refusal":{"reason":"no"}}`: {Refusal: &Refusal{"no"}},
		`{"poll":{"id":1,"meters":[{"link":"10.0.0.2","in":true}],"echo":{"to":"10.0.0.2","direct":true}}}`: {
			Poll: &Poll{ID: 1, Meters: []Meter{{Link: b, In: true}}, Echo: Echo{To: b, Direct: true}},
		},
		`{"readings":{"list":[{"path":7,"rate":1,"bytes":2,"packets":3,"rtt_us":4,"probe_age_ms":5},{"flow":{"src":"10.0.0.1","dst":"10.0.0.2"},"final":true}],"poll":1,"echo_us":6}}`: {
			Readings: &Readings{Poll: 1, EchoMicros: 6, List: []Reading{
				{Meter: Meter{Path: 7}, Rate: 1, Bytes: 2, Packets: 3, RoundTripMicros: 4, ProbeAgeMillis: 5},
				{Meter: Meter{Flow: FlowKey{Src: a, Dst: b}}, Final: true},
			}},
		},
		`{"question":{"key":{"src":"10.0.0.1","dst":"10.0.0.2"},"gateways":["10.0.0.2"]}}`: {
			Question: &Question{Key: FlowKey{Src: a, Dst: b}, Gateways: []netip.Addr{b}},
		},
		`{"question":{"key":{"src":"10.0.0.1","dst":"10.0.0.2"},"steered":true}}`:                      {Question: &Question{Key: FlowKey{Src: a, Dst: b}, Steered: true}},
		`{"outlet":{"gateway":"10.0.0.1","down":1,"up":2,"delay_us":3}}`:                               {Outlet: &Outlet{a, 1, 2, 3}},
		`{"answer":{"key":{"src":"10.0.0.1","dst":"10.0.0.2"},"gateway":"10.0.0.2","via":"10.0.0.1"}}`: {Answer: &Flow{Key: FlowKey{Src: a, Dst: b}, Gateway: b, Via: a}},
		`{"hello":{"version":1,"router":"10.0.0.1","uplink":{"up_capacity":1,"cap":2,"up_cap":3,"backup_only":true}}}`: {
			Hello: &Hello{Version: 1, Router: a, Uplink: &Uplink{UpCapacity: 1, Cap: 2, UpCap: 3, BackupOnly: true}},
		},
		`{"answer":{"key":{"src":"10.0.0.1","dst":"10.0.0.2","proto":6,"sport":1000,"dport":80},"gateway":"10.0.0.2","path":7}}`: {
			Answer: &Flow{Key: key, Gateway: b, Path: 7},
		},
		`{"report":{"paths":[{"id":7,"hops":["10.0.0.1","10.0.0.2"]}],"ended":[{"src":"10.0.0.1","dst":"10.0.0.2"}],"done":true,"applied":3}}`: {
			Report: &Report{Paths: []Path{{ID: 7, Hops: []netip.Addr{a, b}}}, Ended: []FlowKey{{Src: a, Dst: b}}, Done: true, Applied: 3},
		},
		`{"update":{"version":3,"flows":[{"key":{"src":"10.0.0.2","dst":"10.0.0.1"},"reply":true}],"drop_paths":[7],"drop_replies":[{"src":"10.0.0.1","dst":"10.0.0.2"}],"done":true}}`: {
			Update: &Update{
				Version: 3, Flows: []Flow{{Key: FlowKey{Src: b, Dst: a}, Reply: true}},
				DropPaths: []PathID{7}, DropReplies: []FlowKey{{Src: a, Dst: b}}, Done: true,
			},
		},
		`{"topology":{"routers":[{"addr":"10.0.0.1","links":[{"to":"10.0.0.2","cost":1024}],"networks":["10.0.0.1/32"],"capacity":9,"aliases":["10.0.0.2"]}],"gone":["10.0.0.2"],"done":true}}`: {
			Topology: &Topology{[]Router{{a, []Link{{b, 1024}}, []netip.Prefix{netip.PrefixFrom(a, 32)}, 9, []netip.Addr{b}}}, []netip.Addr{b}, true},
		},
	}
)

func TestVersion1(t *testing.T) {
	for text, m := range version1 {
		if got, err := AppendMessage(nil, m); err != nil || !bytes.Equal(got, frame(text)) {
			t.Errorf("wrote %q, %v; want %s", got, err, text)
		}
		if got, err := ReadMessage(bytes.NewReader(frame(text))); err != nil || !reflect.DeepEqual(got, m) {
			t.Errorf("%s read as %+v, %v", text, got, err)
		}
	}
}

func TestWhatIsUnknownIsIgnored(t *testing.T) {
	for text, want := range map[string]Message{
		`{"later":{"every":[1,2]}}`:        {},
		`{"hello":{"version":2,"term":9}}`: {Hello: &Hello{Version: 2}},
	} {
		if got, err := ReadMessage(bytes.NewReader(frame(text))); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s read as %+v, %v", text, got, err)
		}
	}
}

func TestBadFrames(t *testing.T) {
	for input, want := range map[string]error{
		"":                 io.EOF,
		"\x00\x00":         io.ErrUnexpectedEOF,
		"\x00\x00\x00\x02": io.ErrUnexpectedEOF,
		"\x00\x04\x00\x01": errFrameTooLong,
	} {
		if _, err := ReadMessage(bytes.NewReader([]byte(input))); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", input, err, want)
		}
	}
}

func TestLargestBatchFitsAFrame(t *testing.T) {
	long := netip.MustParseAddr("ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff")
	key := FlowKey{long, long, 255, 65535, 65535}
	u := Update{
		Paths:       slices.Repeat([]Path{{MaxPathID, slices.Repeat([]netip.Addr{long}, MaxHops), 255}}, BatchSize),
		Flows:       slices.Repeat([]Flow{{Key: key, Via: long, Gateway: long, Path: MaxPathID, Reply: true}}, BatchSize),
		DropReplies: slices.Repeat([]FlowKey{key}, BatchSize),
	}
	if _, err := AppendMessage(nil, Message{Update: &u}); err != nil {
		t.Fatal(err)
	}
}

func TestInvalidEntries(t *testing.T) {
	for _, p := range []Path{
		{ID: 0, Hops: []netip.Addr{a, b}}, {ID: MaxPathID + 1, Hops: []netip.Addr{a, b}}, {ID: 1, Hops: []netip.Addr{a}},
		{ID: 1, Hops: []netip.Addr{a, b, a}}, {ID: 1, Hops: []netip.Addr{a, {}}},
	} {
		if p.Valid() {
			t.Errorf("%v is valid", p)
		}
	}
	v6 := netip.MustParseAddr("fd00::1")
	for _, k := range []FlowKey{{Src: a}, {Src: a, Dst: v6}, {Src: a, Dst: b, SrcPort: 1}, {Src: v6, Dst: v6.WithZone("x")}} {
		if k.Valid() {
			t.Errorf("%v is valid", k)
		}
	}
}

func TestAdvert(t *testing.T) {
	const body = "\x01\x06\x1b\x44\x0a\x00\x00\x01"
	want := Advert{Controllers: []netip.AddrPort{netip.AddrPortFrom(a, DefaultPort)}}
	if got := string(want.Marshal()); got != body {
		t.Errorf("wrote %q", got)
	}
	for _, input := range []string{body, body + "\x00\x00", "\x63\x02ab" + body} {
		if got, err := ParseAdvert([]byte(input)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q read as %v, %v", input, got, err)
		}
	}
	for _, input := range []string{"\x01", body[:7], "\x01\x03abc"} {
		if _, err := ParseAdvert([]byte(input)); err == nil {
			t.Errorf("%q was accepted", input)
		}
	}
}

func FuzzAdvert(f *testing.F) {
	f.Add([]byte("\x01\x06\x1b\x44\x0a\x00\x00\x01\x63\x02ab"))
	f.Fuzz(func(t *testing.T, body []byte) {
		advert, _ := ParseAdvert(body)
		again, err := ParseAdvert(advert.Marshal())
		if err != nil || len(advert.Controllers) > MaxAdvertised || !reflect.DeepEqual(advert, again) {
			t.Fatalf("%v came back as %v, %v", advert, again, err)
		}
	})
}

func FuzzReadMessage(f *testing.F) {
	for text := range version1 {
		f.Add(frame(text))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		m, _ := ReadMessage(bytes.NewReader(input))
		written, err := AppendMessage(nil, m)
		if err != nil {
			return
		}
		if _, err := ReadMessage(bytes.NewReader(written)); err != nil {
			t.Fatalf("cannot read back %q: %v", written, err)
		}
	})
}
