// Package textfile reads text files as people save them, and writes files so
// that no reader sees half of one.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"unicode/utf16"
	"unicode/utf8"
)

// ErrTooLarge reports a file that is past the reader's limit.
var ErrTooLarge = errors.New("file is too large")

// Read returns a file of at most limit bytes as clean text: see Decode.
// Every error names the file.
func Read(path string, limit int64) (string, error) {
	text, _, err := ReadGuessing(path, limit)
	return text, err
}

// ReadGuessing is Read, and also reports whether some bytes were not Unicode.
// Nothing in a file says which code page those are in, so they may be misread.
func ReadGuessing(path string, limit int64) (text string, guessed bool, err error) {
	// Without O_NONBLOCK, opening a FIFO that nobody writes to never returns.
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return "", false, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err != nil {
		return "", false, err
	}
	if int64(len(data)) > limit {
		return "", false, fmt.Errorf("%s: %w: the limit is %d bytes", path, ErrTooLarge, limit)
	}
	if text, err = Decode(data); err != nil {
		return "", false, fmt.Errorf("%s: %w", path, err)
	}
	return text, utf16Order(data) == nil && !utf8.Valid(data), nil
}

// Decode returns data as UTF-8 with no byte-order mark, and with every line,
// the last included, ended by a single line feed. It reads UTF-8 and UTF-16,
// and takes each byte that is not valid UTF-8 for Latin-1, so that one old
// comment does not garble the rest of a file.
func Decode(data []byte) (string, error) {
	var text string
	if order := utf16Order(data); order != nil {
		if len(data)%2 != 0 {
			return "", errors.New("UTF-16 text ends in the middle of a character")
		}
		text = fromUTF16(data, order)
	} else {
		text = fromUTF8OrLatin1(data)
	}
	text = lineEnds.Replace(text)
	// DOS editors end a file with Ctrl-Z.
	text = strings.TrimSuffix(text, "\x1a")
	if before, _, found := strings.Cut(text, "\x00"); found {
		return "", fmt.Errorf("not a text file: line %d holds a NUL byte", strings.Count(before, "\n")+1)
	}
	if text != "" && !strings.HasSuffix(text, "\n") {
		text += "\n"
	}
	return text, nil
}

// lineEnds also drops byte-order marks, which cat leaves in mid-file. CR CR LF
// is what a second conversion to DOS line ends makes.
var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\ufeff", "")

// utf16Order recognises UTF-16 by its mark, or by two leading ASCII characters.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}):
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}):
		return binary.BigEndian
	case len(data) < 4:
		return nil
	case data[0] != 0 && data[1] == 0 && data[2] != 0 && data[3] == 0:
		return binary.LittleEndian
	case data[0] == 0 && data[1] != 0 && data[2] == 0 && data[3] != 0:
		return binary.BigEndian
	}
	return nil
}

func fromUTF16(data []byte, order binary.ByteOrder) string {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return string(utf16.Decode(units))
}

// windows1252 holds what Windows puts where Latin-1 has control characters.
var windows1252 = []rune("€\ufffd‚ƒ„…†‡ˆ‰Š‹Œ\ufffdŽ\ufffd\ufffd‘’“”•–—˜™š›œ\ufffdžŸ")

func fromUTF8OrLatin1(data []byte) string {
	var text strings.Builder
	text.Grow(len(data))
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if r == utf8.RuneError && size == 1 {
			r = rune(data[0])
			if r < 0xa0 {
				r = windows1252[r-0x80]
			}
		}
		text.WriteRune(r)
		data = data[size:]
	}
	return text.String()
}
