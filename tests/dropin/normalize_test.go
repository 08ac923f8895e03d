package dropin

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// masks is all that may differ between the two daemons. A mask keeps the key
// and the type of its value.
var masks = []mask{
	// Times. A validityTime with a fraction is a setting, and is compared.
	wholeNumbers("systemTime timeSinceStartup startTime validityTime symmetryTime asymmetryTime lostLinkTime helloTime lossTime forwardingTimeout"),
	{regexp.MustCompile(`("messageTimes": \{\s*"hello": )-?\d+(,\s*"tc": )-?\d+(,\s*"mid": )-?\d+(,\s*"hna": )-?\d+`), "${1}0${2}0${3}0${4}0"},
	{regexp.MustCompile(`Date: \w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT`), "Date: now"},
	// Counters, and the hops of whichever copy of a TC came first.
	wholeNumbers("seqno seqNum msgSeq msgHops ansn ansnEdge refCount tcIgnored errSeq ttlIndex"),
	// The version, and with it the length of an answer.
	texts("version revision gitDescriptor gitSha releaseVersion sourceHash"),
	{regexp.MustCompile(`(?m)^Version: .+`), "Version: some"},
	{regexp.MustCompile(`Content-Length: [1-9]\d* *`), "Content-Length: some"},
	{regexp.MustCompile(`Content-Length: 0 *`), "Content-Length: 0"},
	// The process: its path, which olsrd's checksum covers, and its descriptors.
	{regexp.MustCompile(`("cli": \[\s*)"[^"]+"`), `$1"daemon"`},
	{regexp.MustCompile(`("configurationChecksum": )"[0-9a-f]{8}"`), `$1"sum"`},
	wholeNumbers("pid olsrSocket sendSocket ioctlSocket routeNetlinkSocket routeMonitorSocket"),
}

type mask struct {
	pattern *regexp.Regexp
	with    string
}

func wholeNumbers(keys string) mask {
	return mask{regexp.MustCompile(`("(?:` + strings.ReplaceAll(keys, " ", "|") + `)": )-?\d+([,}\n])`), "${1}0$2"}
}

func texts(keys string) mask {
	return mask{regexp.MustCompile(`("(?:` + strings.ReplaceAll(keys, " ", "|") + `)": )"[^"]+"`), `$1"some"`}
}

// unordered names the lists that olsrd gives in the order of a hash or of arrival.
var unordered = strings.Fields("neighbors 2hop twoHopNeighbors links hna mid aliases Neighbors Links HNA MID")

func normalize(answer string) string {
	for _, m := range masks {
		answer = m.pattern.ReplaceAllString(answer, m.with)
	}
	header, body := "", answer
	if strings.HasPrefix(answer, "HTTP/") {
		header, body, _ = strings.Cut(answer, "\r\n\r\n")
	}
	switch {
	case strings.HasPrefix(body, "Table: "):
		body = normalizeTables(body)
	case json.Valid([]byte(body)):
		// An answer with nothing to sort is compared to the byte.
		tokens := json.NewDecoder(strings.NewReader(body))
		tokens.UseNumber()
		var sorted bool
		if flat := flatten(tokens, "", "", &sorted); sorted {
			body = flat
		}
	}
	return header + "\n" + body
}

// flatten writes a line for each value, with its path, in the order of the keys.
func flatten(tokens *json.Decoder, path, key string, sorted *bool) string {
	token, _ := tokens.Token()
	opening, nested := token.(json.Delim)
	if !nested {
		return fmt.Sprintf("%s %T %[2]v\n", path, token)
	}
	var members []string
	for tokens.More() {
		var member string
		if opening == '{' {
			name, _ := tokens.Token()
			member = fmt.Sprint(name)
		}
		members = append(members, flatten(tokens, path+"/"+member, member, sorted))
	}
	_, _ = tokens.Token()
	if opening == '[' && slices.Contains(unordered, key) && path != "/config/hna" {
		slices.Sort(members)
		*sorted = true
	}
	return fmt.Sprintf("%s %v\n%s", path, opening, strings.Join(members, ""))
}

var seconds = regexp.MustCompile(`^(|.+:)\d+\.\d{3}$`)

// normalizeTables masks txtinfo's times, and sorts its unordered rows.
func normalizeTables(text string) string {
	tables := strings.Split(text, "\n\n")
	for t, table := range tables {
		rows := strings.Split(table, "\n")
		if len(rows) < 3 {
			continue
		}
		for r, row := range rows[2:] {
			rows[2+r] = normalizeRow(strings.Split(rows[1], "\t"), strings.Split(row, "\t"))
		}
		if slices.Contains(unordered, strings.TrimPrefix(rows[0], "Table: ")) {
			slices.Sort(rows[2:])
		}
		tables[t] = strings.Join(rows, "\n")
	}
	return strings.Join(tables, "\n\n")
}

func normalizeRow(headings, cells []string) string {
	last := len(headings) - 1
	for c := range cells {
		if strings.Contains(headings[min(c, last)], "VTime") {
			cells[c] = seconds.ReplaceAllString(cells[c], "${1}0.000")
		}
	}
	if strings.HasSuffix(headings[last], ")+") && len(cells) > last {
		slices.Sort(cells[last:])
	}
	return strings.Join(cells, "\t")
}
