package config

import (
	"cmp"
	"errors"
	"io/fs"
	"net/netip"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// uciFile turns /etc/config/olsrd into the olsrd.conf that OpenWrt's init
// script would write, as tokens that keep the lines of the UCI file.
type uciFile struct {
	*loader
	file     string
	sections []*uciSection
	resolve  Resolver
	hasSpeed map[string]bool // by type of section

	// The family being written.
	draft  *draft
	both   bool // IpVersion 6and4
	tokens []token
}

var uciSectionKinds = []string{"olsrd", "IpcConnect", "Hna4", "Hna6", "LoadPlugin", "InterfaceDefaults", "Interface", "procd"}

func (l *loader) readUCI(file, text string) ([]*draft, error) {
	sections, err := parseUCI(file, text)
	if err != nil {
		return nil, err
	}
	u := &uciFile{loader: l, file: file, sections: sections, resolve: l.cmd.Resolve, hasSpeed: map[string]bool{}}
	if !slices.ContainsFunc(sections, func(s *uciSection) bool { return slices.Contains(uciSectionKinds, s.kind) }) {
		return nil, Pos{file, 1}.Errorf("a UCI file, but not olsrd's: it has no section olsrd, Interface or LoadPlugin")
	}
	for _, s := range sections {
		if s.option("speed") != nil {
			u.hasSpeed[s.kind] = true
		}
		if !slices.Contains(uciSectionKinds, s.kind) {
			u.warnf(u.at(s.line), "section %q is skipped, as by OpenWrt's init script; the nearest known type is %s",
				clip(s.kind), nearest(s.kind, uciSectionKinds))
		}
	}
	main := u.first("olsrd")
	families := []bool{strings.Contains(filepath.Base(file), "olsrd6")}
	if other := main.get("config_file"); other.text != "" {
		return u.readConfigFile(other, families[0])
	}
	switch version := main.get("IpVersion"); version.text {
	case "4", "6":
		families[0] = version.text == "6"
	case "6and4":
		u.both, families = true, []bool{false, true}
		main.remove("IpVersion")
	}
	var drafts []*draft
	for _, ipv6 := range families {
		u.draft, u.tokens = newDraft(Pos{File: file}), nil
		u.draft.IPv6 = ipv6
		if err := u.translate(main); err != nil {
			return nil, err
		}
		drafts = append(drafts, u.draft)
	}
	return drafts, nil
}

func (u *uciFile) at(line int) Pos { return Pos{u.file, line} }

// active returns the sections of a type that are not switched off.
func (u *uciFile) active(kind string) []*uciSection {
	var found []*uciSection
	for _, s := range u.sections {
		if ignored, _ := parseBool(s.get("ignore").text); s.kind == kind && !ignored {
			found = append(found, s)
		}
	}
	return found
}

// first returns the one section of a type that the script reads, or an empty one.
func (u *uciFile) first(kind string) *uciSection {
	all := u.active(kind)
	if len(all) == 0 {
		return &uciSection{line: 1}
	}
	for _, s := range all[1:] {
		u.warnf(u.at(s.line), "only the first %s section is read, as by OpenWrt's init script", kind)
	}
	return all[0]
}

func (u *uciFile) readConfigFile(name uciValue, ipv6 bool) ([]*draft, error) {
	o := origin{u.at(name.line), "config_file", name.text}
	file := beside(u.file, name.text)
	d := newDraft(Pos{File: file})
	d.IPv6 = ipv6
	text, err := u.readText(file)
	switch {
	case errors.Is(err, fs.ErrNotExist) && u.cmd.Offline:
		u.warnf(o.Pos, "%s: not on this machine, so none of its settings is read; the daemon will not start without it", o)
		d.pos = o.Pos
		return []*draft{d}, nil
	case err != nil:
		return nil, o.errorf("%v", err)
	case detectFormat(file, text) != formatConf:
		return nil, o.errorf("want an olsrd.conf")
	}
	return []*draft{d}, u.readConfText(d, file, text)
}

// translate keeps the script's order of sections.
func (u *uciFile) translate(main *uciSection) error {
	if main.get("DebugLevel").text != "-" {
		u.draft.DebugLevel = 0
	}
	if err := u.options(main, &topScope, u.draft.Instance); err != nil {
		return err
	}
	if err := u.block(u.first("IpcConnect"), &ipcScope, u.draft.Instance, "IpcConnect"); err != nil {
		return err
	}
	if err := cmp.Or(u.hna("Hna4", "netmask"), u.hna("Hna6", "prefix"), u.plugins(), u.interfaces()); err != nil {
		return err
	}
	_, err := u.readConf(u.draft, u.file, u.tokens)
	if u.both && u.draft.IPv6 {
		u.draft.Routes.SourceIP = false
		if u.draft.LockFile != "" {
			u.draft.LockFile += ipv6Suffix
		}
	}
	return err
}

func (u *uciFile) emit(kind tokenKind, text string, line int) {
	u.tokens = append(u.tokens, token{kind, text, line})
}

func (u *uciFile) emitLexed(v uciValue) error {
	tokens, err := lex(v.text, u.at(v.line))
	u.tokens = append(u.tokens, tokens...)
	return err
}

func (u *uciFile) block(s *uciSection, in *scope, target any, keyword string, names ...uciValue) error {
	u.emit(tokenWord, keyword, s.line)
	for _, name := range names {
		u.emit(tokenString, name.text, name.line)
	}
	u.emit(tokenMark, "{", s.line)
	err := u.options(s, in, target)
	u.emit(tokenMark, "}", s.line)
	return err
}

// uciInternal lists the options that are for the script, not for olsrd.
var uciInternal = []string{"ignore", "config_file", "library", "interface", "speed"}

// uciGroups says, for an option that may hold several values, how many words make one.
var uciGroups = map[string]int{
	"Host": 1, "Host4": 1, "Host6": 1, "Ping": 1, "redistribute": 1, "NonOlsrIf": 1, "name": 1,
	"Net": 2, "Net4": 2, "Net6": 2, "HNA": 2, "hosts": 2, "LinkQualityMult": 2,
}

// values returns those values of an option that the script would pass on.
func (u *uciFile) values(o *uciOption) []uciValue {
	if slices.Contains(uciInternal, o.name) {
		return nil
	}
	values := slices.Clone(o.values)
	if size := uciGroups[o.name]; size > 0 && !o.isList {
		values = nil
		for words := range slices.Chunk(strings.Fields(o.values[0].text), size) {
			values = append(values, uciValue{strings.Join(words, " "), o.values[0].line})
		}
	}
	return slices.DeleteFunc(values, func(v uciValue) bool { return !u.passes(o.name, v) })
}

func (u *uciFile) passes(name string, v uciValue) bool {
	if rest := strings.TrimLeft(v.text, wordChars+" \t.%/|:-"); rest != "" {
		u.warnf(u.at(v.line), "%s: skipped, as by OpenWrt's init script, which refuses the character %q",
			origin{name: name, text: v.text}, []rune(rest)[0])
		return false
	}
	return !u.both || !u.ofOtherFamily(v.text)
}

// ofOtherFamily sorts the values of a file that serves both families.
func (u *uciFile) ofOtherFamily(value string) bool {
	if strings.Count(value, ":") > 1 {
		if addr, err := netip.ParseAddr(span(value, hexDigits+":.")); err == nil {
			return addr.Is6() != u.draft.IPv6
		}
	}
	words := strings.FieldsFunc(value, func(r rune) bool { return !strings.ContainsRune(digits+".", r) })
	return u.draft.IPv6 && slices.ContainsFunc(words, func(word string) bool {
		_, err := netip.ParseAddr(word)
		return err == nil
	})
}

// options writes a section's options as statements. target gives their types.
func (u *uciFile) options(s *uciSection, in *scope, target any) error {
	for _, o := range s.options {
		k, known := in.find(o.name)
		f, typed := fieldAt(target, k.key)
		isText := typed && (f.value.Kind() == reflect.String || f.value.Type() == reflect.TypeFor[[]string]())
		for _, v := range u.values(o) {
			if _, obsolete := findObsolete(o.name); !known && !obsolete {
				return u.at(v.line).Errorf("unknown option %q; the nearest known one is %s", clip(o.name), nearest(o.name, in.names()))
			}
			if v.text == "-" { // the script's way to take olsrd's default instead of its own
				continue
			}
			u.emit(tokenWord, cmp.Or(k.name, o.name), v.line)
			if isText {
				u.emit(tokenString, v.text, v.line)
			} else if err := u.emitLexed(v); err != nil {
				return err
			}
		}
	}
	return nil
}

func (u *uciFile) hna(kind, lengthOption string) error {
	if u.both && u.draft.IPv6 != (kind == "Hna6") {
		return nil
	}
	for _, s := range u.active(kind) {
		addr, length := s.get("netaddr"), s.get(lengthOption)
		if addr.text == "" || length.text == "" {
			u.warnf(u.at(s.line), "%s %q: not announced: it needs both netaddr and %s", kind, clip(addr.text), lengthOption)
			continue
		}
		if !u.passes("netaddr", addr) || !u.passes(lengthOption, length) {
			continue
		}
		u.emit(tokenWord, kind, s.line)
		u.emit(tokenMark, "{", s.line)
		if err := cmp.Or(u.emitLexed(addr), u.emitLexed(length)); err != nil {
			return err
		}
		u.emit(tokenMark, "}", s.line)
	}
	return nil
}

func (u *uciFile) interfaces() error {
	for _, s := range u.active("InterfaceDefaults") {
		if err := u.block(u.withSpeed(s), &interfaceScope, new(Interface), "InterfaceDefaults"); err != nil {
			return err
		}
	}
	for _, s := range u.active("Interface") {
		var devices []uciValue
		names := s.get("interface")
		for name := range strings.FieldsSeq(names.text) {
			if device := u.device(uciValue{name, names.line}); device != "" {
				devices = append(devices, uciValue{device, names.line})
			} else {
				u.draft.Unresolved = append(u.draft.Unresolved, name)
			}
			if len(devices)+len(u.draft.Unresolved) > maxInterfaces {
				return u.at(names.line).Errorf("more than %d interfaces", maxInterfaces)
			}
		}
		if len(devices) == 0 {
			continue
		}
		if err := u.block(u.withSpeed(s), &interfaceScope, new(Interface), "Interface", devices...); err != nil {
			return err
		}
	}
	return nil
}

// withSpeed returns the section with the eight timers that the option speed
// stands for. Once one section of a type has it, the script gives it to all.
func (u *uciFile) withSpeed(s *uciSection) *uciSection {
	if !u.hasSpeed[s.kind] {
		return s
	}
	v := s.get("speed")
	speed, err := strconv.Atoi(v.text)
	if err != nil || speed < 1 || speed > 20 {
		u.warnf(u.at(v.line), "speed %q: want 1 to 20 in every %s section once one has it; 6 is used, as by OpenWrt's init script",
			clip(v.text), s.kind)
		speed = 6
	}
	for _, timer := range []struct {
		name    string
		seconds int
	}{
		{"HelloInterval", speed/2 + 1}, {"HelloValidityTime", speed * 25},
		{"TcInterval", max(speed/2, 1)}, {"TcValidityTime", speed * 100},
		{"MidInterval", speed * 5}, {"MidValidityTime", speed * 100},
		{"HnaInterval", speed * 2}, {"HnaValidityTime", speed * 25},
	} {
		s.set(timer.name, uciValue{strconv.Itoa(timer.seconds), v.line}, false)
	}
	return s
}
