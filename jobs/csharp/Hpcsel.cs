using System;
using System.Collections.Generic;
using System.Globalization;
using System.IO;
using System.Numerics;
using System.Text;
using System.Text.RegularExpressions;

/// <summary>hpcsel's persistent protocol, for C#. MIT licence.</summary>
public static class Hpcsel
{
    static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;
    const long SignBit = 1L << 63;

    /// <summary>
    /// Calls simulate(run, seed) for each request until standard input ends. An exception fails
    /// the run. From here on, Console.Out is standard error.
    /// </summary>
    public static void Serve(Action<Run, int> simulate)
    {
        var requests = new StreamReader(Console.OpenStandardInput(), Encoding.UTF8);
        var answers = new StreamWriter(Console.OpenStandardOutput(), Encoding.ASCII);
        Console.SetOut(Console.Error);
        try
        {
            for (string line; (line = requests.ReadLine()) != null;)
            {
                var request = new Cursor(line).Members();
                Require(request.ContainsKey("design") && request.ContainsKey("seed"));
                int seed;
                Require(int.TryParse(request["seed"], NumberStyles.None, Invariant, out seed));
                var run = new Run(new Cursor(request["design"]).Members());
                simulate(run, seed);
                answers.Write("{" + string.Join(", ", run.Outputs) + "}\n");
                answers.Flush();
            }
        }
        catch (Exception failure)
        {
            // The message comes last, since hpcsel shows the tail.
            Console.Error.WriteLine(failure + "\n" + failure.Message);
            Environment.Exit(1);
        }
    }

    /// <summary>A run's design parameters and outputs.</summary>
    public sealed class Run
    {
        internal readonly List<string> Outputs = new List<string>();
        readonly Dictionary<string, string> design;

        internal Run(Dictionary<string, string> design) { this.design = design; }

        public double Number(string name) => Nearest(Typed(name, "-0123456789IN", "a number"));

        public string Text(string name) => new Cursor(Typed(name, "\"", "text")).Unquote();

        public bool Flag(string name) => Typed(name, "tf", "true or false") == "true";

        /// <summary>Any parameter as JSON text, for a list, an object or null.</summary>
        public string Json(string name)
        {
            if (!design.ContainsKey(name))
                throw new ArgumentException($"the design has no parameter \"{name}\"");
            return design[name];
        }

        public void Output(string name, double value)
        {
            name = Regex.Replace(
                name, @"[^ -~]|[""\\]", found => @"\u" + ((int)found.Value[0]).ToString("x4"));
            bool minusZero = BitConverter.DoubleToInt64Bits(value) == SignBit; // Mono prints 0
            Outputs.Add($"\"{name}\": " + (minusZero ? "-0.0" : value.ToString("G17", Invariant)));
        }

        // A value's first character tells its type.
        string Typed(string name, string starts, string type)
        {
            if (starts.IndexOf(Json(name)[0]) < 0)
                throw new ArgumentException($"parameter \"{name}\" is {Json(name)}, not {type}");
            return Json(name);
        }
    }

    // Mono's double.Parse can be off in the last bit, so its result is checked in whole numbers.
    static double Nearest(string json)
    {
        double guess = double.Parse(json, Invariant);
        if (double.IsNaN(guess) || double.IsInfinity(guess)) return guess;
        var parts = Regex.Match(json, @"(\d+)\.?(\d*)(?:[eE](.+))?").Groups;
        int power = (parts[3].Success ? int.Parse(parts[3].Value, Invariant) : 0) - parts[2].Length;
        var twice = BigInteger.Parse(parts[1].Value + parts[2].Value, Invariant) << 1075;
        twice *= BigInteger.Pow(10, Math.Max(power, 0));
        var divisor = BigInteger.Pow(10, Math.Max(-power, 0));
        Func<long, bool> tooSmall = low =>
        {
            int side = twice.CompareTo((Units(low) + Units(low + 1)) * divisor);
            return side > 0 || (side == 0 && low % 2 == 1);
        };
        long bits = BitConverter.DoubleToInt64Bits(guess) & ~SignBit;
        while (tooSmall(bits)) bits++;
        while (bits > 0 && !tooSmall(bits - 1)) bits--;
        return BitConverter.Int64BitsToDouble(json[0] == '-' ? bits | SignBit : bits);
    }

    // The double with these bits, in units of the least one, 2^-1074.
    static BigInteger Units(long bits)
    {
        int shift = Math.Max((int)(bits >> 52) - 1, 0);
        return new BigInteger(bits - ((long)shift << 52)) << shift;
    }

    static void Require(bool condition)
    {
        if (!condition)
            throw new FormatException("the request is not a line of JSON with a design and a seed");
    }

    sealed class Cursor
    {
        readonly string source;
        int at;

        public Cursor(string source) { this.source = source; }

        // An object's values, each still as JSON text.
        public Dictionary<string, string> Members()
        {
            var members = new Dictionary<string, string>();
            Require(Take('{'));
            while (!Take('}'))
            {
                Require(members.Count == 0 || Take(','));
                string name = Unquote();
                Require(Take(':'));
                members[name] = Value();
            }
            return members;
        }

        public string Unquote()
        {
            Require(Take('"'));
            int start = at;
            for (; Here != '"'; at++)
                if (Here == '\\') at++;
            // JSON's escapes are a subset of those of regular expressions.
            return Regex.Unescape(source.Substring(start, at++ - start));
        }

        string Value()
        {
            int start = at, depth = 0;
            while (depth > 0 || (Here != ',' && Here != '}'))
            {
                if (Take('{') || Take('[')) depth++;
                else if (depth > 0 && (Take('}') || Take(']'))) depth--;
                else if (Here == '"') Unquote();
                else if (depth > 0 || (Here != ',' && Here != '}')) at++;
            }
            string value = source.Substring(start, at - start).Trim();
            Require(value != "");
            return value;
        }

        bool Take(char wanted)
        {
            while (Here <= ' ') at++;
            if (Here != wanted) return false;
            at++;
            return true;
        }

        char Here
        {
            get
            {
                Require(at < source.Length);
                return source[at];
            }
        }
    }
}
