package dropin

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/olsdn/olsdn/internal/lab"
)

const (
	dotDrawPort  = "2004"
	netjsonPort  = "2005"
	txtinfoPort  = "2006"
	jsoninfoPort = "9090"
)

// everyPlugin holds the requests that test the protocol more than a table.
var everyPlugin = []string{
	"\r\n", "/\n", "/nonsense\n", "/http\n", "/plain\n", "nonsense",
	"GET / HTTP/1.1\r\nHost: x\r\n\r\n", "GET /nonsense HTTP/1.0\r\n\r\n", "POST /all HTTP/1.1\r\n\r\n",
}

var requests = map[string][]string{
	jsoninfoPort: append(lines("/all /runtime /startup /neighbors /neighbours /links /routes /hna /mid /topology "+
		"/gateways /interfaces /2hop /sgw /pudposition /version /config /plugins /routes/links //mid//hna/ "+
		"/olsrd.conf/routes /links/nonsense /http/routes /LINKS"),
		"/links", "GET /topology HTTP/1.1\r\n\r\n", "GET /plain/routes HTTP/1.0\r\n\r\n"),
	txtinfoPort: append(lines("/all /runtime /startup /nei /neighbours /lin /rou /hna /mid /top /gat /int /2ho /sgw /ver "+
		"/rou/lin /con/rou /plugins /http/top"),
		"/lin", "GET /rou HTTP/1.1\r\n\r\n"),
	netjsonPort: append(lines("/NetworkRoutes /NetworkGraph /NetworkCollection /DeviceConfiguration /NetworkRoutes/NetworkGraph"),
		"GET /NetworkGraph HTTP/1.1\r\n\r\n"),
}

func lines(words string) []string {
	var all []string
	for _, word := range strings.Fields(words) {
		all = append(all, word+"\n")
	}
	return all
}

// observation is what a router shows, by the question asked, in a form that
// leaves out what may differ.
type observation map[string]string

// diff returns the lines that differ, each under the shortest answer that has it.
func (o observation) diff(got observation) error {
	questions := slices.SortedFunc(maps.Keys(got), func(a, b string) int { return len(got[a]) - len(got[b]) })
	var report strings.Builder
	shown := make(map[string]bool)
	for _, question := range questions {
		if o[question] == got[question] {
			continue
		}
		title := fmt.Sprintf("\n%q", question)
		for _, line := range changedLines(o[question], got[question]) {
			if !shown[line] {
				fmt.Fprintf(&report, "%s\n%.300s", title, line)
				shown[line], title = true, ""
			}
		}
	}
	if report.Len() == 0 {
		return nil
	}
	return fmt.Errorf("answers differ (-before +after):%s", &report)
}

// changedLines returns at least one line for texts that differ.
func changedLines(before, after string) []string {
	split := func(text string) []string { return strings.Split(strings.ReplaceAll(text, `,"`, ",\n\""), "\n") }
	count := make(map[string]int)
	for _, line := range split(before) {
		count[line]--
	}
	for _, line := range split(after) {
		count[line]++
	}
	var changed []string
	for _, line := range slices.Sorted(maps.Keys(count)) {
		if count[line] != 0 {
			changed = append(changed, fmt.Sprintf("%+d %s", count[line], line))
		}
	}
	if changed == nil {
		return strings.Split("the order differs:\n"+cmp.Diff(split(before), split(after)), "\n")
	}
	return changed
}

func observeKernel(n *lab.Node) (observation, error) {
	// The kernel's own routes come and go with link-local addresses.
	routes, err1 := n.Sh(`for f in -4 -6; do ip -d $f route show table all; done | grep -v 'proto kernel' | sort`)
	// Rules of one priority differ by incoming interface, so their order means nothing.
	rules, err2 := n.Sh(`ip -4 rule | sort; ip -6 rule | sort`)
	return observation{"routes": routes, "rules": rules}, errors.Join(err1, err2)
}

func observe(n *lab.Node) (observation, error) {
	o, err := observeKernel(n)
	if err != nil {
		return nil, err
	}
	for _, port := range slices.Sorted(maps.Keys(requests)) {
		for _, request := range slices.Concat(requests[port], everyPlugin) {
			answer, err := askPort(n, port, request)
			if err != nil {
				return nil, err
			}
			o[port+" "+request] = normalize(answer)
		}
		// The main address is not one that the plugins accept.
		answer, err := askAt(n, net.JoinHostPort(n.Addr.String(), port), "/all\n")
		if err != nil {
			return nil, err
		}
		o[port+" as a stranger"] = normalize(answer)
	}
	o["dot_draw"], err = readGraph(n)
	return o, err
}

func loopback(n *lab.Node, port string) string {
	if n.Addr.Is6() {
		return "[::1]:" + port
	}
	return "127.0.0.1:" + port
}

func askPort(n *lab.Node, port, request string) (string, error) {
	return askAt(n, loopback(n, port), request)
}

func askAt(n *lab.Node, address, request string) (string, error) {
	conn, err := n.Dial("tcp", address)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
	if _, err := io.WriteString(conn, request); err != nil {
		return "", err
	}
	answer, err := io.ReadAll(conn)
	return string(answer), err
}

// readGraph returns dot_draw's first graph, which olsrd serves over IPv4 alone.
func readGraph(n *lab.Node) (string, error) {
	conn, err := n.Dial("tcp", "127.0.0.1:"+dotDrawPort)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	// olsrd serves one client, and notices its end sooner after a reset.
	_ = conn.(*net.TCPConn).SetLinger(0)
	_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
	graph, err := bufio.NewReader(conn).ReadString('}')
	if err != nil {
		return "", fmt.Errorf("dot_draw: %w", err)
	}
	return strings.Join(slices.Sorted(strings.SplitSeq(graph, "\n")), "\n"), nil
}
