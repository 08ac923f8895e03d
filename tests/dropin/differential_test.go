package dropin

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
)

// seating is a config for the seat, in a mesh that suits it.
type seating struct {
	name            string
	ipv6, hostAddrs bool
	meshConf        string // for every router
	conf, ifaceConf string // for the seat
	// infoParams go to jsoninfo, txtinfo and netjson, each of which ignores some.
	infoParams string
	// multiplied holds the link qualities other than 1 that a mesh without loss has.
	multiplied []string
	// only, if set, names the questions that olsrd has a sound answer to.
	only    []string
	netdiff bool
}

const policyRouting = `
RtTable 111
RtTableDefault 112
RtTablePriority 2000
RtTableDefaultOlsrPriority 2010
RtTableDefaultPriority 2030
RtProto 42
FIBMetric "correct"
Willingness 6
NatThreshold 0.75
TosValue 16
`

var seatings = []seating{
	{name: "IPv4", netdiff: true},
	{name: "IPv6", ipv6: true, netdiff: true},
	{
		name: "IPv4 policy routing", hostAddrs: true,
		conf:       policyRouting + "MainIp 10.0.1.1\nSrcIpRoutes yes\n",
		multiplied: []string{"0.396"},
		ifaceConf:  "LinkQualityMult 10.0.0.2 0.4\n",
		infoParams: `PlParam "pretty" "yes" PlParam "VTime" "true" PlParam "httpheaders" "false"`,
	},
	{
		name: "IPv6 policy routing", ipv6: true,
		conf:       policyRouting + "MainIp fd00::1:1\n",
		multiplied: []string{"0.396"},
		ifaceConf:  "LinkQualityMult fd00::2 0.4\n",
	},
	{
		name:       "etx_ffeth",
		meshConf:   `LinkQualityAlgorithm "etx_ffeth"`,
		multiplied: []string{"0.497", "0.796"},
		conf: `FIBMetricDefault 1
			IpcConnect { MaxConnections 0 Host 127.0.0.1 Net 10.0.0.0 255.0.0.0 }
			InterfaceDefaults { Weight 3 LinkQualityMult default 0.8 LinkQualityMult 10.0.0.2 0.5 }
			Interface "absent0" "absent1" { Mode "ether" }`,
	},
	{name: "etx_float", meshConf: "LinkQualityAlgorithm \"etx_float\"\nLinkQualityAging 0.5"},
	{name: "etx_fpm", meshConf: `LinkQualityAlgorithm "etx_fpm"`},
	{
		name: "hop count", meshConf: "LinkQualityLevel 0\nUseHysteresis yes",
		// olsrd shows every cost as 0 here, and bytes of addresses as link qualities.
		only: []string{"routes", "rules", "9090 /config\n", "9090 /interfaces\n", "9090 /hna\n", "9090 /mid\n", "2006 /nei\n", "2006 /2ho\n"},
	},
}

// meshLinks counts the scenario's links that work both ways.
const meshLinks = 7

// scenario is a ring of five, so that no two paths cost the same, with a tail
// that holds a near and a far gateway. A multiplier on the link to a turns the
// seat's routes the other way round the ring.
//
//	seat ~ a ~ c ~ near ~ far     ~ radio
//	  |        |                  | cable
//	  b ~~~~~~ d
func (s seating) scenario(t *testing.T) lab.Scenario {
	hna := func(v4, v6 string) []string {
		if s.ipv6 {
			return strings.Fields(v6)
		}
		return strings.Fields(v4)
	}
	twin := "Hna4 { 172.16.1.0 255.255.255.0 }" // one of the seat's own
	var internet string
	if s.ipv6 {
		twin = "Hna6 { fd10:1:: 64 }"
		internet = "Hna6 { 2000:: 3 }" // olsrd gives this to RtTableDefault, and not ::/0
	}
	return lab.Scenario{
		Version: 1, Fast: true, IPv6: s.ipv6, HostAddrs: s.hostAddrs, Conf: s.meshConf,
		Routers: []lab.Router{
			{
				Name: "seat", Kind: lab.Olsrd, Manual: true, Conf: s.conf + "\n" + s.plugins(t), IfaceConf: s.ifaceConf,
				HNA: hna("172.16.2.0/24 172.16.1.0/24 172.16.3.0/24", "fd10:2::/64 fd10:1::/64"),
			},
			{Name: "a", Kind: lab.Olsrd, HNA: hna("172.17.0.0/16 9.9.9.9/32", "fd11::/48 fc00::9/128")},
			{Name: "b", Kind: lab.OLSR},
			{Name: "c", Kind: lab.Olsrd},
			{Name: "d", Kind: lab.OLSR, HNA: hna("172.17.0.128/25", "fd11:0:0:5::/64")},
			{Name: "near", Kind: lab.Olsrd, Conf: internet, Uplink: &lab.Uplink{}},
			{Name: "far", Kind: lab.OLSR, Conf: twin, Uplink: &lab.Uplink{}},
			{Name: "visitor", Kind: lab.Olsrd},
		},
		Links: append(lab.Links("seat-a-c-near-far b-d"),
			lab.Link{A: "seat", B: "b", Medium: lab.Cable}, lab.Link{A: "c", B: "d", Medium: lab.Cable},
			lab.Link{A: "visitor", B: "seat", LossBA: 1, Cut: true}, lab.Link{A: "visitor", B: "a", LossBA: 1, Cut: true}),
	}
}

func (s seating) plugins(t *testing.T) string {
	var conf strings.Builder
	for _, name := range []string{"jsoninfo", "txtinfo", "netjson"} {
		// Without a longer wait, olsrd would time the test's requests out on a busy machine.
		fmt.Fprintf(&conf, "LoadPlugin %q {\nPlParam \"RequestTimeout\" \"2000\"\nPlParam \"cachetimeout\" \"0\"\n%s\n}\n",
			labtest.OlsrdPlugin(t, name), s.infoParams)
	}
	fmt.Fprintf(&conf, "LoadPlugin %q {\n}\n", labtest.OlsrdPlugin(t, "dot_draw"))
	return conf.String()
}

// olsrd and then olsdnd take the same seat in a mesh of both, with the same
// file. The kernel and the plugins' clients must not be able to tell them apart.
func TestSameSeatSameAnswers(t *testing.T) {
	for _, s := range seatings {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			s.compare(t)
		})
	}
}

func (s seating) compare(t *testing.T) {
	mesh := labtest.Start(t, s.scenario(t))
	seat := mesh.Node("seat")
	vacant, err := observeKernel(seat)
	labtest.Must(t, err)
	labtest.Must(t, seat.Start())
	want := s.steadyObservation(t, mesh, seat)
	s.checkReference(t, want)
	var wantGraphs string
	if s.netdiff && netdiffMissing() == nil {
		wantGraphs, err = netdiffGraphs(t, seat)
		labtest.Must(t, err)
	}
	labtest.Must(t, seat.Stop())
	// olsrd leaves its rules behind, which would count as olsdnd's work.
	labtest.Sh(t, seat, "for f in -4 -6; do for t in 111 112; do while ip $f rule del lookup $t; do :; done; done; done")
	wantKernel(t, seat, vacant)

	labtest.Must(t, seat.Swap(lab.OLSR))
	s.await(t, mesh, func() error {
		got, err := s.observe(seat)
		if err != nil {
			return err
		}
		return want.diff(got)
	})
	if s.netdiff {
		t.Run("netdiff", func(t *testing.T) { compareGraphs(t, seat, wantGraphs) })
	}
	printed, err := askPort(seat, jsoninfoPort, "/olsrd.conf\n")
	labtest.Must(t, errors.Join(err, seat.Stop()))
	wantKernel(t, seat, vacant)

	if !s.ipv6 { // there, olsrd reports another source address once MainIp is named
		olsrdReadsBack(t, mesh, printed, want)
	}
}

// checkReference keeps the comparison from passing for want of anything to compare.
func (s seating) checkReference(t *testing.T, o observation) {
	marks := map[string]string{"routes": "default via", jsoninfoPort + " /config\n": `"mainIp"`}
	if strings.Contains(s.conf, policyRouting) {
		marks["routes"], marks["rules"] = "table 112 proto", "iif wlan0 lookup 112"
	}
	for question, mark := range marks {
		if !strings.Contains(o[question], mark) {
			t.Fatalf("olsrd's %q has no %q:\n%s", question, mark, o[question])
		}
	}
}

// olsrdReadsBack checks that the file which olsdnd prints gives olsrd the settings that it had at first.
func olsrdReadsBack(t *testing.T, mesh *lab.Lab, printed string, want observation) {
	const question = jsoninfoPort + " /config\n"
	seat := mesh.Node("seat")
	seat.Router.WholeConf = printed
	labtest.Must(t, seat.Swap(lab.Olsrd))
	var answer string
	labtest.Eventually(t, labtest.Patience, func() (err error) {
		labtest.Must(t, mesh.Crashed())
		answer, err = askPort(seat, jsoninfoPort, "/config\n")
		return err
	})
	labtest.Must(t, want.diff(observation{question: normalize(answer)}))
}

func wantKernel(t *testing.T, seat *lab.Node, want observation) {
	t.Helper()
	got, err := observeKernel(seat)
	labtest.Must(t, errors.Join(err, want.diff(got)))
}

// steadyObservation waits until the mesh is fully known and measured, and the
// seat's answers have stopped changing.
func (s seating) steadyObservation(t *testing.T, mesh *lab.Lab, seat *lab.Node) observation {
	const quiet = 4 * time.Second // several rounds of every message
	var last observation
	var since time.Time
	s.await(t, mesh, func() error {
		if err := s.fullyMeasured(seat); err != nil {
			return err
		}
		now, err := s.observe(seat)
		if err != nil {
			return err
		}
		if err := last.diff(now); err != nil {
			last, since = now, time.Now()
			return fmt.Errorf("olsrd's own answers still change: %w", err)
		}
		if time.Since(since) < quiet {
			return errors.New("olsrd's answers have only just settled")
		}
		return nil
	})
	return last
}

// await waits for a condition, which it tries once a second.
//
// olsrd passes on a change of link quality only if it is over a tenth, is to 1,
// or comes with such a change on another link. So a multiplied link stays
// wherever its start left it. A visitor, heard now and then by the seat and by
// a, brings both up to date.
func (s seating) await(t *testing.T, mesh *lab.Lab, condition func() error) {
	t.Helper()
	const visitEvery, visitFor = 20 * time.Second, 2 * time.Second
	visit := time.Now()
	labtest.Eventually(t, 2*labtest.Patience, paced(func() error {
		labtest.Must(t, mesh.Crashed())
		err := condition()
		if err != nil && s.multiplied != nil && time.Since(visit) > visitEvery {
			visit = time.Now()
			labtest.Must(t, mesh.Isolate("visitor", false))
			time.Sleep(visitFor)
			labtest.Must(t, mesh.Isolate("visitor", true))
		}
		return err
	}))
}

func (s seating) observe(seat *lab.Node) (observation, error) {
	o, err := observe(seat)
	if s.only != nil {
		maps.DeleteFunc(o, func(question, _ string) bool { return !slices.Contains(s.only, question) })
	}
	return o, err
}

// fullyMeasured returns nil if the seat knows every link, and no link still
// suffers from the start.
func (s seating) fullyMeasured(seat *lab.Node) error {
	table, err := askPort(seat, txtinfoPort, "/top\n")
	if err != nil {
		return err
	}
	rows := strings.Split(strings.TrimSpace(table), "\n")
	if len(rows) != 2+2*meshLinks {
		return fmt.Errorf("want %d links, both ways:\n%s", meshLinks, table)
	}
	short := func(quality string) bool { return quality != "1.000" && !slices.Contains(s.multiplied, quality) }
	for _, row := range rows[2:] {
		if s.only == nil && slices.ContainsFunc(strings.Split(row, "\t")[2:4], short) {
			return fmt.Errorf("a link is not yet at its best:\n%s", table)
		}
	}
	return nil
}

// paced makes a costly condition wait a second between its runs.
func paced(condition func() error) func() error {
	var ran time.Time
	return func() error {
		time.Sleep(time.Until(ran.Add(time.Second)))
		defer func() { ran = time.Now() }()
		return condition()
	}
}
