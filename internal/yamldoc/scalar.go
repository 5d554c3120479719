package yamldoc

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"
)

var withoutSeparators = strings.NewReplacer("_", "", "-", "")

func fold(name string) string {
	return withoutSeparators.Replace(strings.ToLower(strings.TrimSpace(name)))
}

// Unknown returns the error for a name that is none of the known ones. It suggests a near one.
func Unknown(what, name string, known []string) error {
	const longest = 30 // shorter than a key, which must not be quoted
	if len(name) > longest {
		return fmt.Errorf("unknown %s; choose from %s", what, strings.Join(known, ", "))
	}
	distance := func(k string) int { return levenshtein.ComputeDistance(fold(name), fold(k)) }
	if best := slices.MinFunc(known, func(a, b string) int { return distance(a) - distance(b) }); distance(best) <= 1+len(best)/4 {
		return fmt.Errorf("unknown %s %q; did you mean %q?", what, name, best)
	}
	return fmt.Errorf("unknown %s %q; choose from %s", what, name, strings.Join(known, ", "))
}

// Choice returns the one of known that text is, in any letter case.
func Choice(text string, known ...string) (string, error) {
	if i := slices.IndexFunc(known, func(k string) bool { return fold(k) == fold(text) }); i >= 0 {
		return known[i], nil
	}
	return "", Unknown("value", text, known)
}

// Either returns a parser that reports whether text is the first of two words.
func Either(yes, no string) func(string) (bool, error) {
	return func(text string) (bool, error) {
		choice, err := Choice(text, yes, no)
		return choice == yes, err
	}
}

// LogLevel reads the name of one.
func LogLevel(text string) (level slog.Level, err error) {
	if text, err = Choice(text, "debug", "info", "warn", "error"); err == nil {
		err = level.UnmarshalText([]byte(text))
	}
	return level, err
}

// IsOff reports whether text switches a setting off.
func IsOff(text string) bool {
	on, err := Bool(text)
	return err == nil && !on || strings.EqualFold(text, "never")
}

// Bool reads true, yes or on, and their opposites.
func Bool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither true nor false", text)
}

// Number reads a whole number within bounds: in decimal, even with leading zeros, or in hex after
// "0x". Underscores may group its digits.
func Number(text string, least, most int64) (int64, error) {
	base := 10
	digits, isHex := strings.CutPrefix(strings.ToLower(strings.ReplaceAll(text, "_", "")), "0x")
	if isHex {
		base = 16
	}
	n, err := strconv.ParseInt(digits, base, 64)
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("%q is not a whole number from %d to %d", text, least, most)
	}
	return n, nil
}

// Address reads a host and a port. If a port is given as the default, the text may leave it out.
func Address(text string, defaultPort uint16) (string, error) {
	address := text
	if _, _, err := net.SplitHostPort(text); err != nil && defaultPort != 0 && text != "" {
		address = net.JoinHostPort(strings.Trim(text, "[]"), fmt.Sprint(defaultPort))
	}
	host, port, err := net.SplitHostPort(address)
	_, portErr := strconv.ParseUint(port, 10, 16)
	if _, addrErr := netip.ParseAddr(host); err != nil || portErr != nil || addrErr != nil && !hostName.MatchString(host) {
		return "", fmt.Errorf("%.80q is not an address and port such as 127.0.0.1:%d", text, cmp.Or(defaultPort, 9477))
	}
	return address, nil
}

// AddressOrOff is an [Address] with its port, or "" for off.
func AddressOrOff(text string) (string, error) {
	if IsOff(text) {
		return "", nil
	}
	address, err := Address(text, 0)
	if err != nil {
		err = fmt.Errorf("%.80q is neither off nor an address and port such as 127.0.0.1:9477", text)
	}
	return address, err
}

var hostName = regexp.MustCompile(`^[\w.-]{0,253}$`)

// Duration reads a time with its unit, such as 90s, 1h30m or 7d. Only zero may go without one.
func Duration(text string) (time.Duration, error) {
	compact, factor := strings.ToLower(strings.ReplaceAll(text, " ", "")), time.Duration(1)
	if days, ok := strings.CutSuffix(compact, "d"); ok && strings.Trim(days, "0123456789") == "" && len(days) <= 4 {
		compact, factor = days+"h", 24
	}
	d, err := time.ParseDuration(compact)
	if err != nil || d < 0 {
		return 0, fmt.Errorf("%q is not a length of time with its unit, such as 30s, 10m, 2h or 7d", text)
	}
	return d * factor, nil
}
