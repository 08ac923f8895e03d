package nameservice

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	digits    = "0123456789"
	alnum     = digits + "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	nameChars = alnum + "_.-"
	pathChars = alnum + "/?._=#-"
)

// madeOf reports whether s is one or more of chars.
func madeOf(s, chars string) bool { return s != "" && strings.Trim(s, chars) == "" }

// wellFormed is the one gate between the mesh and the files. Unlike olsrd, it
// allows nothing after a MAC or a position, where a script could ride along.
func (r record) wellFormed(suffix string) bool {
	if len(r.text) > maxText || strings.ContainsAny(r.text, `'\`) {
		return false
	}
	switch r.kind {
	case kindHost:
		return madeOf(r.text, nameChars)
	case kindForwarder:
		return true // its text is never used
	case kindService:
		_, ok := serviceHost(r.text, suffix)
		return ok
	case kindPosition:
		return isPosition(r.text)
	case kindMAC:
		return isMAC(r.text)
	}
	return false
}

// serviceHost checks a line such as "http://me.olsr:80/path|tcp|description".
// Its host must end in our suffix or be an IPv4 address.
func serviceHost(line, suffix string) (host string, ok bool) {
	fields := strings.Split(line, "|")
	if len(fields) != 3 {
		return "", false
	}
	scheme, rest, _ := strings.Cut(fields[0], "://")
	host, port, _ := strings.Cut(rest, ":")
	isControl := func(r rune) bool { return r < ' ' || r == 0x7f }
	return host, madeOf(scheme, alnum) &&
		madeOf(host, nameChars) && (hasSuffix(host, suffix) || isDottedQuad(host)) &&
		madeOf(port, pathChars) && madeOf(port[:1], digits) &&
		(fields[1] == "tcp" || fields[1] == "udp") &&
		fields[2] != "" && !strings.ContainsFunc(fields[2], isControl)
}

// hasSuffix lets a dot match any character, as olsrd's pattern does.
func hasSuffix(host, suffix string) bool {
	start := len(host) - len(suffix)
	if start < 1 {
		return false
	}
	for i := range len(suffix) {
		if suffix[i] != '.' && suffix[i] != host[start+i] {
			return false
		}
	}
	return true
}

func isDottedQuad(s string) bool { return isGroups(s, ".", 4, 3, digits) }

// isGroups reports whether s is count groups of up to width chars each.
func isGroups(s, separator string, count, width int, chars string) bool {
	groups := strings.Split(s, separator)
	for _, group := range groups {
		if len(group) > width || !madeOf(group, chars) {
			return false
		}
	}
	return len(groups) == count
}

// isMAC checks "02:ca:ff:ee:ba:be,1": an address and a class of 16 bits.
func isMAC(s string) bool {
	mac, class, _ := strings.Cut(s, ",")
	_, err := strconv.ParseUint(class, 10, 16)
	return err == nil && isGroups(mac, ":", 6, 2, digits+"abcdefABCDEF")
}

// isPosition checks "52.5,13.4,0": latitude, longitude, and 1 for a gateway.
func isPosition(s string) bool {
	fields := strings.Split(s, ",")
	if len(fields) != 3 || !madeOf(fields[2], digits) {
		return false
	}
	for _, field := range fields[:2] {
		degrees, err := strconv.ParseFloat(field, 32)
		// With a leading zero, JavaScript would take the number for octal.
		whole, _, _ := strings.Cut(strings.TrimPrefix(field, "-"), ".")
		if err != nil || degrees == 0 || !madeOf(field, digits+".-") || len(whole) > 1 && whole[0] == '0' {
			return false
		}
	}
	return true
}

// defuse percent-encodes what a shell's eval or a web page would act on, and
// what some readers take for the end of a line. Scripts hand service
// descriptions to both.
func defuse(text string) string {
	var safe strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if strings.ContainsRune("$`\"<>;&\u2028\u2029\ufffd", r) || unicode.IsControl(r) {
			for i := range size {
				fmt.Fprintf(&safe, "%%%02X", text[i])
			}
		} else {
			safe.WriteString(text[:size])
		}
		text = text[size:]
	}
	return safe.String()
}
