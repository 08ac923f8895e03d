package config

import (
	"encoding"
	"errors"
	"fmt"
	"iter"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"
)

// field is a member of a settings struct that has a YAML key.
type field struct {
	key   string
	tag   reflect.StructTag
	value reflect.Value
}

// ptr identifies the field, and lets a type switch get at it.
func (f field) ptr() any { return f.value.Addr().Interface() }

// fields yields the members of a struct in the order of their declaration.
func fields(v reflect.Value) iter.Seq[field] {
	return func(yield func(field) bool) {
		for i := range v.NumField() {
			tag := v.Type().Field(i).Tag
			key, _, _ := strings.Cut(tag.Get("yaml"), ",")
			if key != "" && key != "-" && !yield(field{key, tag, v.Field(i)}) {
				return
			}
		}
	}
}

// fieldAt follows a dotted path of keys from a pointer to a struct.
func fieldAt(root any, path string) (found field, ok bool) {
	found.value = reflect.ValueOf(root).Elem()
	for key := range strings.SplitSeq(path, ".") {
		if found, ok = fieldByKey(found.value, key); !ok {
			break
		}
	}
	return found, ok
}

func fieldByKey(v reflect.Value, key string) (field, bool) {
	if v.Kind() != reflect.Struct {
		return field{}, false
	}
	for f := range fields(v) {
		if f.key == key {
			return f, true
		}
	}
	return field{}, false
}

// isSection tells a group of settings from a struct that is one value, such as an address.
func isSection(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && !reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

// setScalar parses text, as YAML writes it, into v.
func setScalar(v reflect.Value, text string) (err error) {
	switch dst := v.Addr().Interface().(type) {
	case *time.Duration:
		*dst, err = parseDuration(text)
	case *netip.Addr:
		if dst.UnmarshalText([]byte(text)) != nil || dst.Zone() != "" {
			err = errors.New("want an IP address")
		}
	case *netip.Prefix:
		if *dst, err = netip.ParsePrefix(text); err != nil {
			err = errors.New("want a network with its prefix length, such as 10.1.0.0/16")
		}
	case encoding.TextUnmarshaler:
		err = dst.UnmarshalText([]byte(text))
	default:
		err = setPlain(v, text)
	}
	return err
}

func setPlain(v reflect.Value, text string) error {
	switch {
	case v.Kind() == reflect.String:
		v.SetString(text)
	case v.Kind() == reflect.Bool:
		b, ok := parseBool(text)
		if !ok {
			return errors.New("want yes or no")
		}
		v.SetBool(b)
	case v.CanFloat():
		f, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(f) || math.IsInf(f, 0) {
			return errors.New("want a number")
		}
		v.SetFloat(f)
	case v.CanInt() || v.CanUint():
		return setInteger(v, text)
	default:
		return fmt.Errorf("a %s cannot be set from a file", v.Type())
	}
	return nil
}

func setInteger(v reflect.Value, text string) error {
	base := 10
	if digits, ok := strings.CutPrefix(text, "0x"); ok {
		text, base = digits, 16
	}
	n, err := strconv.ParseInt(text, base, 64)
	switch {
	case errors.Is(err, strconv.ErrSyntax):
		return errors.New("want a whole number")
	case v.CanInt() && err == nil && !v.OverflowInt(n):
		v.SetInt(n)
	case v.CanUint() && err == nil && n >= 0 && !v.OverflowUint(uint64(n)):
		v.SetUint(uint64(n))
	default:
		return errOverflow
	}
	return nil
}

var errOverflow = errors.New("out of range")

// explain turns an overflow into the range that the field allows.
func (f field) explain(err error) error {
	low, high, ok := strings.Cut(f.tag.Get("range"), ",")
	if !ok && f.value.CanUint() {
		low, high, ok = "0", strconv.FormatUint(1<<f.value.Type().Bits()-1, 10), true
	}
	if !ok || !errors.Is(err, errOverflow) {
		return err
	}
	return fmt.Errorf("want %s to %s", low, high)
}

// checkTags holds the field's value against its range and oneof tags.
func (f field) checkTags() error {
	if words := f.tag.Get("oneof"); words != "" && !slices.Contains(strings.Split(words, ","), scalarText(f.value)) {
		return errors.New("want one of " + strings.ReplaceAll(words, ",", ", "))
	}
	low, high, ok := strings.Cut(f.tag.Get("range"), ",")
	if !ok {
		return nil
	}
	lo, hi := reflect.New(f.value.Type()).Elem(), reflect.New(f.value.Type()).Elem()
	if err := errors.Join(setScalar(lo, low), setScalar(hi, high)); err != nil {
		return err
	}
	if n := magnitude(f.value); n < magnitude(lo) || n > magnitude(hi) {
		return f.explain(errOverflow)
	}
	return nil
}

func magnitude(v reflect.Value) float64 {
	return v.Convert(reflect.TypeFor[float64]()).Float()
}

// scalarText is the inverse of setScalar.
func scalarText(v reflect.Value) string {
	if m, ok := v.Interface().(encoding.TextMarshaler); ok {
		text, _ := m.MarshalText() // none of the types in use can fail
		return string(text)
	}
	if d, ok := v.Interface().(time.Duration); ok && d >= time.Second {
		return strconv.FormatFloat(d.Seconds(), 'f', -1, 64) + "s"
	}
	return fmt.Sprint(v.Interface())
}

// longestTime keeps sums of times far from overflow.
const longestTime = 365 * 24 * time.Hour

func parseDuration(text string) (time.Duration, error) {
	if strings.EqualFold(text, "off") {
		return 0, nil
	}
	d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if err != nil || d < 0 || d > longestTime {
		return 0, errors.New("want a time of up to a year with its unit, such as 500ms, 2s or 5m")
	}
	return d, nil
}

// parseSeconds reads olsrd's times, which have no unit.
func parseSeconds(text string) (time.Duration, error) {
	s, err := strconv.ParseFloat(text, 64)
	if err != nil || math.IsNaN(s) || s < 0 || s > longestTime.Seconds() {
		return 0, errors.New("want a time in seconds, of up to a year")
	}
	return time.Duration(math.Round(s*1e6)) * time.Microsecond, nil
}

func parseBool(text string) (value, ok bool) {
	switch strings.ToLower(text) {
	case "yes", "true", "on", "enabled", "1":
		return true, true
	case "no", "false", "off", "disabled", "0":
		return false, true
	}
	return false, false
}

// nearest returns the known word that a mistyped one most likely meant.
func nearest(word string, known []string) string {
	word = strings.ToLower(clip(word))
	best, least := "", math.MaxInt
	for _, k := range known {
		lower := strings.ToLower(k)
		d := levenshtein.ComputeDistance(word, lower)
		if strings.Contains(lower, word) {
			d = min(d, 2) // "subnet" is nearer to "control_subnet" than to any short key
		}
		if d < least {
			best, least = k, d
		}
	}
	return best
}

// clip shortens text from a file to what fits in a message.
func clip(text string) string {
	const most = 60
	if len(text) > most {
		return strings.ToValidUTF8(text[:most], "") + "..."
	}
	return text
}
