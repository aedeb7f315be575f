function encoded = url_encode(text)
%URL_ENCODE Percent-encode everything but ASCII letters, digits and -._~

encoded = '';
if isempty(text)
    return
end
plain = double(['A':'Z' 'a':'z' '0':'9' '-._~']);
for byte = double(unicode2native(text, 'UTF-8'))
    if any(byte == plain)
        encoded = [encoded char(byte)]; %#ok<AGROW>
    else
        encoded = [encoded sprintf('%%%02X', byte)]; %#ok<AGROW>
    end
end
end
