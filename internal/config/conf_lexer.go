package config

import (
	"net/netip"
	"strings"
	"unicode"
	"unicode/utf8"
)

type tokenKind uint8

const (
	tokenEnd tokenKind = iota
	tokenWord
	tokenString
	tokenNumber
	tokenAddress
	tokenMark // { } /
	tokenJunk // any other character
)

// token is a unit of olsrd.conf. Lines mean nothing there, except to comments.
type token struct {
	kind tokenKind
	text string
	line int
}

func (t token) is(mark string) bool { return t.kind == tokenMark && t.text == mark }

// isValue reports whether olsrd would see a value here, and not skip it.
func (t token) isValue() bool {
	if t.kind == tokenWord {
		return t.text == "yes" || t.text == "no"
	}
	return t.kind == tokenString || t.kind == tokenNumber || t.kind == tokenAddress
}

// lex splits text into tokens. pos is where the text begins.
func lex(text string, pos Pos) ([]token, error) {
	var tokens []token
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		t := token{line: pos.Line}
		switch {
		case r == '\n':
			pos.Line++
		case unicode.IsSpace(r):
		case r == '#':
			size = len(text) - len(strings.TrimLeftFunc(text, func(r rune) bool { return r != '\n' }))
		case r == '"':
			inside, _, closed := strings.Cut(text[1:], `"`)
			// olsrd lets a string run over lines, but only a lost quote makes one.
			if !closed || strings.Contains(inside, "\n") {
				return nil, pos.Errorf("a quote is opened and not closed on this line")
			}
			t.kind, t.text, size = tokenString, inside, len(inside)+2
		case r == '{' || r == '}' || r == '/':
			t.kind, t.text = tokenMark, text[:1]
		default:
			t.kind, t.text = lexBare(text)
			size = len(t.text)
		}
		// olsrd skips what it does not know, and some files write "Keyword: value".
		separator := t.kind == tokenJunk && strings.ContainsRune(":=,", r)
		if t.kind != tokenEnd && !separator {
			tokens = append(tokens, t)
		}
		if len(tokens) > maxValues {
			return nil, pos.Errorf("more than %d words and values", maxValues)
		}
		text = text[size:]
	}
	return tokens, nil
}

const (
	digits    = "0123456789"
	hexDigits = digits + "abcdefABCDEF"
	wordChars = digits + "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_"
)

// span returns the leading part of text that is made of chars.
func span(text, chars string) string {
	return text[:len(text)-len(strings.TrimLeft(text, chars))]
}

// cutValue leaves the keyword of a word such as IpVersion6, since olsrd needs no space before a value.
func cutValue(word string) string {
	for _, s := range allScopes() {
		for _, k := range s.keywords {
			if value, ok := strings.CutPrefix(word, k.name); ok && (span(value, digits) != "" || value == "yes" || value == "no") {
				return k.name
			}
		}
	}
	return word
}

// lexBare reads the address, number or word that text begins with.
func lexBare(text string) (tokenKind, string) {
	const longestAddress = 46
	run := span(text[:min(len(text), longestAddress)], hexDigits+":.")
	startsWithDigit := strings.IndexByte(digits, text[0]) >= 0
	if _, err := netip.ParseAddr(run); err == nil {
		return tokenAddress, run
	}
	// A mistyped address is kept whole, so that the error can show it.
	if startsWithDigit && strings.Count(run, ".") > 1 || strings.Count(run, ":") > 1 && strings.Trim(run, ":") != "" {
		return tokenAddress, run
	}
	switch {
	case strings.HasPrefix(text, "0x"):
		return tokenNumber, "0x" + span(text[2:], hexDigits)
	case startsWithDigit:
		return tokenNumber, span(text, digits+".")
	case strings.IndexByte(wordChars, text[0]) >= 0:
		return tokenWord, cutValue(span(text, wordChars))
	}
	_, size := utf8.DecodeRuneInString(text)
	return tokenJunk, text[:size]
}
